"""Runs the needle tracker on OCT files, and writes needle.csv, layers.csv and a report."""

import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from eyecell.errors import InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.tables import as_text, open_table
from eyecell.geometry import spatial
from eyecell.oct.layer import fill_layer, measured_scans
from eyecell.oct.overlay import draw_b_scan
from eyecell.oct.surfaces import Surfaces
from eyecell.oct.tracker import NeedleTracker, warm_up
from eyecell.signals import NeedleState, OctVolume

COLUMNS = (
    "source", "tip_x", "tip_y", "tip_z", "axis_x", "axis_y", "axis_z", "sigma", "depth", "clearance", "relative_depth",
    "status", "rpe_sure",
)  # fmt: skip
LAYER_COLUMNS = ("source", "scan", "column", "ilm_row", "rpe_row", "ilm_sure", "rpe_sure")
PICTURES = 6

Loaded = tuple[Path, OctVolume | InputError]


def run_oct(
    volumes: Iterable[Loaded], count: int, tracker: NeedleTracker, out: Path, warn: Callable[[str], None]
) -> list[Metric]:
    """Tracks the needle in each volume. One that cannot be read gets a row with the status `unreadable`."""
    warm_up()
    shown = set(np.linspace(0, count - 1, PICTURES).round().tolist())
    needles, durations, pictures = [], [], []
    with (
        open_table(out / "needle.csv", COLUMNS) as needle_table,
        open_table(out / "layers.csv", LAYER_COLUMNS) as layer_table,
    ):
        for index, (path, volume) in enumerate(volumes):
            source = as_text(str(path))
            if isinstance(volume, InputError):
                warn(f"skipped a volume: {volume}")
                needle_table.writerow([source, *[""] * (len(COLUMNS) - 3), "unreadable", ""])
                continue
            started = time.perf_counter()
            needles.append(tracker.update(volume))
            durations.append(time.perf_counter() - started)
            needle_table.writerow([source, *_needle_cells(volume, needles[-1])])
            layer_table.writerows([source, *cells] for cells in _layer_cells(volume, tracker.surfaces))
            if index in shown:
                pictures.append(_picture(path.name, volume, tracker.surfaces, needles[-1]))
    metrics = _metrics(count, needles, durations, tracker)
    summary = (
        "The ILM is green and the RPE red, dashed where they are only filled in."
        " The needle's axis is blue, and its tip is in the yellow ring."
    )
    write_report(out, "eyecell: OCT needle tracking", summary, {}, metrics, pictures)
    return metrics


def _metrics(count: int, needles: list[NeedleState], durations: list[float], tracker: NeedleTracker) -> list[Metric]:
    tip_length = 1e6 * tracker.shape[0] if tracker.calibrated else None
    return [
        Metric("volumes", "Volumes", count),
        Metric("unreadable_volumes", "Unreadable", count - len(needles)),
        Metric("needle_volumes", "With a needle", sum(needle.found for needle in needles)),
        Metric("sure_rpe_volumes", "With a sure RPE under the needle", sum(needle.rpe_sure for needle in needles)),
        Metric("retina_volumes", "With a retina", sum(math.isfinite(needle.ilm_point[2]) for needle in needles)),
        Metric("tip_length_um", "Length of a stepped tip", tip_length, "µm"),
        Metric("median_volume_ms", "Time a volume, median, without reading", 1e3 * float(np.median(durations)), "ms"),
    ]


def _needle_cells(volume: OctVolume, needle: NeedleState) -> list[str]:
    """Returns a row of needle.csv without its source. The tip and the axis are in frame `oct`."""
    tip, axis = spatial.apply(spatial.invert(volume.pose), needle.tip), needle.axis @ volume.pose[:3, :3]
    tip, axis = np.round([tip, axis], 12) + 0.0  # Removes the pose's rounding errors, and turns -0 into 0.
    values = [*tip, *axis, needle.sigma, needle.depth, needle.clearance, needle.relative_depth]
    cells = [f"{value:.6g}" if math.isfinite(value) else "" for value in values]
    return [*cells, _status(needle), str(int(needle.rpe_sure))]


def _status(needle: NeedleState) -> str:
    return "no needle" if not needle.found else "predicted" if needle.predicted else "seen"


def _layer_cells(volume: OctVolume, surfaces: Surfaces) -> Iterable[tuple[int, int, str, str, int, int]]:
    """Yields the rows in voxels, as the image shows them, so without the correction for refraction."""
    shape, spacing, layers = volume.voxels.shape[1:], volume.spacing[1:], (surfaces.ilm, surfaces.rpe)
    ilm, rpe = (fill_layer(points, shape, spacing) / volume.spacing[0] for points in layers)
    ilm_sure, rpe_sure = (measured_scans(points, shape, spacing, surfaces.group) for points in layers)
    rpe_sure &= np.isfinite(rpe)
    for scan, column in np.argwhere(np.isfinite(ilm)).tolist():
        at = scan, column
        yield *at, f"{ilm[at]:.2f}", f"{rpe[at]:.2f}".replace("nan", ""), int(ilm_sure[at]), int(rpe_sure[at])


def _picture(name: str, volume: OctVolume, surfaces: Surfaces, needle: NeedleState) -> Picture:
    image, pixel = draw_b_scan(volume, surfaces, needle)
    figure, axes = new_axes("mm along the cut", "mm along the beam", 4.2)
    axes.imshow(image[..., ::-1], extent=(0, 1e3 * pixel * image.shape[1], 1e3 * pixel * image.shape[0], 0))
    caption = f"Cut along the needle. The tip is {_status(needle)}" if needle.found else "The central B-scan. No needle"
    depth = f", at a relative depth of {needle.relative_depth:.2f}." if math.isfinite(needle.relative_depth) else "."
    warning = " The RPE under it is unsure." if needle.found and not needle.rpe_sure else ""
    return Picture(name, caption + depth + warning, figure)
