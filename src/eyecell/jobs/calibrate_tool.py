"""`eyecell calibrate tool`: turns a table of loads into a tool file and a report."""

import re
from pathlib import Path

import numpy as np

from eyecell.errors import InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE, TRUTH
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.tables import LENGTH, read_named_columns
from eyecell.files.text import format_versioned
from eyecell.files.tool import GRATINGS, Tool
from eyecell.force.calibration import Calibration, Loads

FORCE = {"": 1.0, "n": 1.0, "mn": 1e-3}
WAVELENGTH = {"": 1e-9, "nm": 1e-9, "m": 1.0}
COLUMNS = {"fx": FORCE, "fy": FORCE, "distance": LENGTH} | {f"w{index + 1}": WAVELENGTH for index in range(GRATINGS)}
MAX_FORCE = 5.0


def read_loads(path: Path, tool: Tool) -> Loads:
    lines, table = read_named_columns(path, COLUMNS, optional={"deflection": LENGTH})
    wavelengths = np.column_stack([table[name] for name in table if re.fullmatch(r"w\d", name)])
    loads = Loads(wavelengths, np.column_stack([table["fx"], table["fy"]]), table["distance"], table["deflection"])
    too_strong = np.abs(loads.forces).max(axis=1) > MAX_FORCE
    on_shaft = (loads.distances >= 0) & (loads.distances < tool.shaft.length)
    too_bent = np.abs(loads.deflections) > tool.shaft.length / 2
    problems = {
        f"a force is over {MAX_FORCE:g} N; name a column in mN like fx_mN": too_strong,
        "the distance is not on the shaft; name a column in mm like distance_mm": ~on_shaft,
        "the deflection is over half the shaft's length; name a column in mm like deflection_mm": too_bent,
        "a wavelength is not between 1000 and 2000 nm": (np.abs(wavelengths - 1.5e-6) >= 0.5e-6).any(axis=1),
    }
    for problem, rows in problems.items():
        if rows.any():
            raise InputError(f"{path}, line {lines[rows.argmax()]}: {problem}")
    return loads


def report_calibration(calibration: Calibration, out: Path, source: str) -> list[Metric]:
    tool, residuals = calibration.tool, calibration.residuals
    (out / "tool.yaml").write_text(format_versioned(tool.model_dump(mode="json")), encoding="utf-8")
    near, middle, far = tool.fbg.zones
    tip = residuals[0] / near
    sclera = (residuals[2] - residuals[1]) / (far - middle) - tip
    load_terms, deflections = calibration.bending.T
    deflection_rms = 1e6 * _rms(deflections - load_terms / tool.shaft.stiffness) if len(load_terms) else None
    metrics = [
        Metric("loads", "Loads", len(tip)),
        Metric("tip_force_residual_mn", "Tip force's residual, RMS", 1e3 * _rms(tip), "mN"),
        Metric("sclera_force_residual_mn", "Sclera force's residual, RMS", 1e3 * _rms(sclera), "mN"),
        Metric("thermal_zones", "Zones whose thermal response was fitted", calibration.thermal_zones),
        Metric("stiffness_n_m2", "Stiffness, 3EI", tool.shaft.stiffness if len(load_terms) else None, "N m²"),
        Metric("deflection_residual_um", "Deflection's residual, RMS", deflection_rms, "µm"),
    ]
    pictures = [_zone_picture(calibration, zone) for zone in range(3)]
    if len(load_terms):
        figure, axes = new_axes("F (h − d)³, N mm³", "deflection, mm")
        axes.plot(1e9 * load_terms, 1e3 * deflections, ".", color=ESTIMATE, markersize=4)
        axes.axline((0, 0), slope=1e-6 / tool.shaft.stiffness, color=TRUTH, linewidth=0.8)
        pictures.append(Picture("Stiffness", "Each load, and the line of the fitted stiffness.", figure))
    summary = f"{source}. The result is tool.yaml."
    write_report(out, "eyecell: tool calibration", summary, {"input": source}, metrics, pictures)
    return metrics


def _zone_picture(calibration: Calibration, zone: int) -> Picture:
    figure, axes = new_axes("applied moment, mN mm", "residual, mN mm")
    for axis, colour in enumerate((ESTIMATE, BASELINE)):
        applied, residual = calibration.moments[zone, :, axis], calibration.residuals[zone, :, axis]
        axes.plot(1e6 * applied, 1e6 * residual, ".", color=colour, markersize=4, label="xy"[axis])
    axes.legend(fontsize=8, loc="upper right")
    caption = "The moment from the fitted matrix minus the applied moment. A pattern means a wrong model."
    return Picture(f"Zone {zone + 1}", caption, figure)


def _rms(rows: np.ndarray) -> float:
    return float(np.sqrt(np.sum(rows**2) / len(rows)))
