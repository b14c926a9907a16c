"""Fits a tool's matrices and stiffness to recorded loads, as He et al. 2014 and Ebrahimi et al. (section IV) do."""

from dataclasses import dataclass

import numpy as np

from eyecell.errors import InputError
from eyecell.files.tool import FIBRES, ZONES, Tool
from eyecell.geometry.spatial import Array
from eyecell.settings import override

MIN_LOADS = 6
MIN_SPREAD = 0.1
"""The least ratio of the smaller to the larger singular value of a zone's applied moments."""
MIN_THERMAL_RATIO = 8.0
"""The least ratio of a zone's common wavelength shift to the noise, for its thermal response to be fitted."""


@dataclass(frozen=True)
class Loads:
    """The applied loads, one in each row. NaN marks a deflection that was not measured."""

    wavelengths: Array
    forces: Array
    """The force along the tool's x and y, N."""
    distances: Array
    """The distance from the tip to where the force acts, m."""
    deflections: Array
    """The shaft's deflection where the force acts, m."""


@dataclass(frozen=True)
class Calibration:
    tool: Tool
    moments: Array
    """The applied moments, (zones, loads, 2), N m."""
    residuals: Array
    """The moments that the fitted tool measures, minus the applied ones, N m."""
    thermal_zones: int
    bending: Array
    """Rows of F (h − d)³ in N m³ and of the deflection, for the loads that have one."""


def calibrate_tool(tool: Tool, loads: Loads) -> Calibration:
    """Returns `tool` with fitted gratings. Its stiffness is fitted too if any deflection was measured."""
    if len(loads.forces) < MIN_LOADS:
        raise InputError(f"{len(loads.forces)} loads are too few; the least is {MIN_LOADS}")
    levers = np.maximum(np.array(tool.fbg.zones)[:, None] - loads.distances, 0)
    moments = levers[..., None] * loads.forces
    by_zone = loads.wavelengths.reshape(-1, FIBRES, ZONES).transpose(2, 0, 1)
    unloaded, matrices, thermal = map(np.array, zip(*map(_fit_zone, range(ZONES), by_zone, moments), strict=True))
    residuals = np.einsum("zaf,zsf->zsa", matrices, by_zone - unloaded[:, None]) - moments
    terms = np.linalg.norm(loads.forces, axis=1) * (tool.shaft.length - loads.distances) ** 3
    bending = np.column_stack([terms, np.abs(loads.deflections)])[np.isfinite(loads.deflections) & (terms > 0)]
    gratings = {"wavelengths": unloaded.T.tolist(), "matrices": matrices.tolist(), "thermal": thermal.tolist()}
    fitted: dict[str, object] = {"fbg": gratings}
    if bending[:, 1].any():
        fitted["shaft.stiffness"] = float(bending[:, 0] @ bending[:, 0] / (bending[:, 0] @ bending[:, 1]))
    thermal_zones = int(np.any(thermal != 1, axis=1).sum())
    return Calibration(override(tool, fitted, "the fitted tool"), moments, residuals, thermal_zones, bending)


def _fit_zone(zone: int, wavelengths: Array, moments: Array) -> tuple[Array, Array, Array]:
    """Returns the unloaded wavelengths, the 2x3 matrix, and each fibre's thermal shift relative to their mean."""
    spread = np.linalg.svd(moments - moments.mean(axis=0), compute_uv=False)
    if spread[1] <= MIN_SPREAD * spread[0]:
        place = "at the tip" if zone == 0 else "between it and the tip"
        raise InputError(f"zone {zone + 1} is not bent along both x and y; add loads {place}")
    inputs = np.column_stack([moments, np.ones(len(moments))])
    fit = np.linalg.lstsq(inputs, wavelengths, rcond=None)[0]
    _, singular_values, directions = np.linalg.svd(wavelengths - inputs @ fit, full_matrices=False)
    # What the loads do not explain is temperature, if it moves all three fibres nearly alike.
    thermal = directions[0] / (directions[0].mean() or 1.0)
    if singular_values[0] < MIN_THERMAL_RATIO * singular_values[1] or np.abs(thermal - 1).max() > 0.3:
        thermal = np.ones(FIBRES)
    response = np.column_stack([fit[:2].T, thermal * np.abs(fit[:2]).max()])
    if np.linalg.cond(response) > 100:
        raise InputError(f"the gratings of zone {zone + 1} do not follow the loads; check the order of the columns")
    return fit[2], np.linalg.inv(response)[:2], thermal
