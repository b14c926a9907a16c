"""Vessel SLAM over recorded frames: poses.csv, map.png and a report."""

import csv
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.devices.footage import Frame
from eyecell.errors import InputError
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.imagefiles import encode_image
from eyecell.offline.metrics import Metric
from eyecell.offline.report import Picture, new_axes, write_report
from eyecell.offline.run_log import table
from eyecell.offline.views import microscope_view
from eyecell.signals import RetinaPose, Stamped
from eyecell.vision.slam import VesselSlam, warm_up

COLUMNS = ("frame", "stamp", "a11", "a12", "tx", "a21", "a22", "ty", "status")
MAX_WARNINGS = 10


def run_slam(
    frames: Iterable[tuple[float, Frame]], settings: CellSettings, out: Path, source: str, warn: Callable[[str], None]
) -> list[Metric]:
    """A frame that cannot be used keeps its row, as `lost`."""
    warm_up()
    slam = VesselSlam(settings.vessel_slam, settings.microscope)
    first: tuple[Array, RetinaPose] | None = None
    rows, durations, centre, skipped = [], [], np.zeros(2), 0
    with (out / "poses.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for index, (stamp, frame) in enumerate(frames):
            try:
                if isinstance(frame, InputError):
                    raise frame
                started = time.perf_counter()
                pose = slam.update(Stamped(stamp, frame))
                durations.append(time.perf_counter() - started)
                if pose.tracking and first is None:
                    first, centre = (frame, pose), planar.image_centre(*frame.shape[1::-1])
            except InputError as error:
                skipped += 1
                if skipped <= MAX_WARNINGS:
                    warn(f"frame {index} is skipped: {error}")
                pose = slam.skip(stamp)
            matrix = [f"{value:.9g}" for value in pose.map_from_image[:2].ravel()]
            writer.writerow([index, f"{stamp:.6f}", *matrix, "tracking" if pose.tracking else "lost"])
            rows.append((pose.tracking, *(planar.apply(pose.map_from_image, centre) - centre)))
    if skipped > MAX_WARNINGS:
        warn(f"{skipped} frames were skipped in all")
    if not durations:
        raise InputError(f"no frame of {source} could be used")
    if first is None:
        warn("no frame shows enough vessels, so the map is empty")
    return _report(slam, settings, out, source, table(rows, 3), durations, first)


def _report(
    slam: VesselSlam,
    settings: CellSettings,
    out: Path,
    source: str,
    path: Array,
    durations: list[float],
    first: tuple[Array, RetinaPose] | None,
) -> list[Metric]:
    vessels, tracking = slam.vessel_map(0.0), path[0] > 0
    picture = np.rint(255 * np.nan_to_num(vessels.probability[::-1])).astype(np.uint8)
    (out / "map.png").write_bytes(encode_image(picture))
    metrics = [
        Metric("frames", "Frames", len(tracking)),
        Metric("tracked_frames", "Frames tracked", int(tracking.sum())),
        Metric("median_frame_ms", "Time a frame, median, without decoding", 1e3 * float(np.median(durations)), "ms"),
    ]
    pictures = [_map_picture(picture), _path_picture(np.where(tracking, path[1:], np.nan))]
    if first is not None:
        pictures.insert(1, microscope_view(*first, vessels, settings.microscope))
    model = settings.vessel_slam.model
    write_report(
        out,
        "eyecell: vessel SLAM",
        f"{source}, with the {model} model.",
        {"input": source, "model": model},
        metrics,
        pictures,
    )
    return metrics


def _map_picture(picture: Array) -> Picture:
    figure, axes = new_axes("cells", "", 4.8)
    axes.imshow(picture, "gray", vmin=0, vmax=255)
    return Picture("Vessel map", "The probability of a vessel, from black to white.", figure)


def _path_picture(shifts: Array) -> Picture:
    figure, axes = new_axes("frame", "px")
    axes.plot(shifts.T, ".-", markersize=3, linewidth=1, label=["right", "down"])
    axes.legend(fontsize=8)
    return Picture("Motion", "Of the image's centre over the first frame. Gaps are lost frames.", figure)
