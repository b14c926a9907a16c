"""Vessel SLAM over recorded frames: poses.csv, the map in three forms, and a report."""

import csv
import time
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.devices.footage import Frame
from eyecell.errors import InputError
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.imagefiles import encode_image
from eyecell.offline.metrics import Metric
from eyecell.offline.poses_table import COLUMNS, pose_row
from eyecell.offline.report import Picture, new_axes, write_report
from eyecell.offline.skipped_frames import MAX_WARNINGS, SkippedFrames
from eyecell.offline.views import microscope_view
from eyecell.signals import RetinaPose, Stamped, VesselLines
from eyecell.vision.slam import VesselSlam, warm_up

__all__ = ["MAX_WARNINGS", "run_slam"]


@dataclass
class _Record:
    """What the report needs, at 24 bytes a frame."""

    durations: array = field(default_factory=lambda: array("d"))
    centres: array = field(default_factory=lambda: array("d"))
    """x and y of each frame's centre in the first frame. NaN where it is lost."""
    first: tuple[Array, RetinaPose] | None = None


def run_slam(
    frames: Iterable[tuple[float, Frame]], settings: CellSettings, out: Path, source: str, warn: Callable[[str], None]
) -> list[Metric]:
    """A frame that cannot be used keeps its row, as `lost`."""
    record, index, skipped = _Record(), 0, SkippedFrames(warn, "more warnings about frames are not shown")
    warm_up()
    slam = VesselSlam(settings.vessel_slam, settings.microscope, lambda text: skipped.note(f"at frame {index}, {text}"))
    with (out / "poses.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for index, (stamp, frame) in enumerate(frames):
            try:
                pose = _track(slam, stamp, frame, record)
            except InputError as error:
                skipped.add(index, error)
                pose = slam.skip(stamp)
                record.centres.extend([np.nan, np.nan])
            writer.writerow(pose_row(index, stamp, pose.map_from_image, pose.tracking))
    skipped.sum_up()
    if not record.durations:
        raise InputError(f"no frame of {source} could be used")
    if record.first is None:
        given = settings.vessel_slam.map
        warn(f"no frame was found in {given}" if given else "no frame shows enough vessels, so the map is empty")
    return _report(slam, settings, out, source, record)


def _track(slam: VesselSlam, stamp: float, frame: Frame, record: _Record) -> RetinaPose:
    if isinstance(frame, InputError):
        raise frame
    started = time.perf_counter()
    pose = slam.update(Stamped(stamp, frame))
    record.durations.append(time.perf_counter() - started)
    centre = planar.apply(pose.map_from_image, planar.image_centre(*frame.shape[1::-1]))
    record.centres.extend(centre if pose.tracking else [np.nan, np.nan])
    if pose.tracking and record.first is None:
        record.first = frame, pose
    return pose


def _report(slam: VesselSlam, settings: CellSettings, out: Path, source: str, record: _Record) -> list[Metric]:
    vessels, model = slam.vessel_map(0.0), settings.vessel_slam.model
    picture = np.rint(255 * np.nan_to_num(vessels.probability[::-1])).astype(np.uint8)
    (out / "map.png").write_bytes(encode_image(picture))
    first_from_retina = np.linalg.inv(settings.microscope.plane_from_image(*slam.first_size))
    first_from_picture = (
        first_from_retina @ vessels.retina_from_cells @ [[1, 0, 0], [0, -1, len(picture) - 1], [0, 0, 1]]
    )
    _write_centrelines(out / "centrelines.csv", slam.centrelines(0.0), first_from_retina)
    if record.first is not None or settings.vessel_slam.map:
        slam.save(out / "map.npz")
    shifts = np.reshape(record.centres, (-1, 2)) - planar.image_centre(*slam.first_size)
    median, slow = 1e3 * np.percentile(record.durations, [50, 99])
    metrics = [
        Metric("frames", "Frames", len(shifts)),
        Metric("tracked_frames", "Frames tracked", int(np.isfinite(shifts[:, 0]).sum())),
        Metric("median_frame_ms", "Time a frame, median, without decoding", float(median), "ms"),
        Metric("p99_frame_ms", "Time a frame, 99th percentile", float(slow), "ms"),
    ]
    pictures = [_map_picture(picture), _path_picture(shifts)]
    if record.first is not None:
        pictures.insert(1, microscope_view(*record.first, vessels, settings.microscope, first_size=slam.first_size))
    facts = {"input": source, "model": model, "map_png_to_first_frame": first_from_picture[:2].round(6).tolist()}
    write_report(out, "eyecell: vessel SLAM", f"{source}, with the {model} model.", facts, metrics, pictures)
    return metrics


def _write_centrelines(path: Path, vessels: VesselLines, first_from_retina: Array) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("line", "x", "y", "width"))
        for number, line in enumerate(vessels.lines):
            rows = np.column_stack([planar.apply(first_from_retina, line[:, :2]), line[:, 2] * first_from_retina[0, 0]])
            writer.writerows([number, *row] for row in rows.round(2).tolist())


def _map_picture(picture: Array) -> Picture:
    figure, axes = new_axes("cells", "", 4.8)
    axes.imshow(picture, "gray", vmin=0, vmax=255)
    return Picture("Vessel map", "The probability of a vessel's centreline, from black to white.", figure)


def _path_picture(shifts: Array) -> Picture:
    figure, axes = new_axes("frame", "px")
    axes.plot(shifts, ".-", markersize=3, linewidth=1, label=["right", "down"])
    axes.legend(fontsize=8, loc="upper right")
    return Picture("Motion", "Of the image's centre over the first frame. Gaps are lost frames.", figure)
