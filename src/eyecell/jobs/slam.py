"""Runs vessel SLAM on recorded frames, and writes poses.csv, tips.csv, the map in three forms, and a report."""

import time
from array import array
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.errors import InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.reports.views import microscope_view, with_segmentation_legend
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.footage import Frame
from eyecell.files.images import encode_image
from eyecell.files.tables import open_table
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.jobs.outputs import poses_table, tips_table
from eyecell.jobs.outputs.overlay_video import OverlayVideo
from eyecell.jobs.outputs.skipped_frames import SkippedFrames
from eyecell.signals import RetinaPose, Stamped, VesselLines
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.overlay import draw_segmentation
from eyecell.vision.slam import VesselSlam, warm_up
from eyecell.vision.tip_detector import locate_tip


@dataclass
class _Record:
    """The data that the report needs. It takes 24 bytes per frame."""

    durations: array = field(default_factory=lambda: array("d"))
    centres: array = field(default_factory=lambda: array("d"))
    """x and y of each frame's centre in the first frame. NaN where it is lost."""
    tips: int = 0
    first: tuple[Array, RetinaPose] | None = None
    """The first tracked frame, with its segmentation drawn on it."""


def run_slam(
    frames: Iterable[tuple[float, Frame]],
    settings: CellSettings,
    out: Path,
    source: str,
    warn: Callable[[str], None],
    overlay_rate: float = 0.0,
) -> list[Metric]:
    """Tracks every frame; one that cannot be used keeps its rows. With `overlay_rate`, it also writes overlay.mp4."""
    record, index, skipped = _Record(), 0, SkippedFrames(warn, "more warnings about frames are not shown")
    warm_up()
    slam = VesselSlam(settings.vessel_slam, settings.microscope, lambda text: skipped.note(f"at frame {index}, {text}"))
    video = OverlayVideo(out / "overlay.mp4", overlay_rate, slam, settings.microscope) if overlay_rate else None
    with ExitStack() as files:
        poses = files.enter_context(open_table(out / "poses.csv", poses_table.COLUMNS))
        tips = files.enter_context(open_table(out / "tips.csv", tips_table.COLUMNS))
        if video is not None:
            files.callback(video.close)
        for index, (stamp, frame) in enumerate(frames):
            try:
                pose, tip = _track(slam, settings, stamp, frame, record, video)
            except InputError as error:
                skipped.add(index, error)
                pose, tip = slam.skip(stamp), None
                record.centres.extend([np.nan, np.nan])
            poses.writerow(poses_table.pose_row(index, stamp, pose.map_from_image, pose.tracking))
            tips.writerow(tips_table.tip_row(index, stamp, tip))
    skipped.warn_of_rest()
    if not record.durations:
        raise InputError(f"no frame of {source} could be used")
    if record.first is None:
        given = settings.vessel_slam.map
        warn(f"no frame was found in {given}" if given else "no frame shows enough vessels, so the map is empty")
    return _report(slam, settings, out, source, record)


def _track(
    slam: VesselSlam, settings: CellSettings, stamp: float, frame: Frame, record: _Record, video: OverlayVideo | None
) -> tuple[RetinaPose, Array | None]:
    if isinstance(frame, InputError):
        raise frame
    started = time.perf_counter()
    segmentation = segment_frame(frame)
    pose = slam.update(Stamped(stamp, frame), segmentation)
    found = locate_tip(frame, settings.tip_detector, segmentation)
    record.durations.append(time.perf_counter() - started)
    tip = None if found is None else found.pixel
    centre = planar.apply(pose.map_from_image, planar.image_centre(*frame.shape[1::-1]))
    record.centres.extend(centre if pose.tracking else [np.nan, np.nan])
    record.tips += tip is not None
    if pose.tracking and record.first is None:
        record.first = draw_segmentation(frame, segmentation, tip), pose
    if video is not None:
        video.add(frame, pose, segmentation, tip)
    return pose, tip


def _report(slam: VesselSlam, settings: CellSettings, out: Path, source: str, record: _Record) -> list[Metric]:
    vessels, model = slam.vessel_map(0.0), settings.vessel_slam.model
    picture = np.rint(255 * np.nan_to_num(vessels.probability[::-1])).astype(np.uint8)
    (out / "map.png").write_bytes(encode_image(picture))
    first_from_retina = np.linalg.inv(settings.microscope.plane_from_image(*slam.first_size))
    cells_from_picture = [[1, 0, 0], [0, -1, len(picture) - 1], [0, 0, 1]]
    first_from_picture = first_from_retina @ vessels.retina_from_cells @ cells_from_picture
    _write_centrelines(out / "centrelines.csv", slam.centrelines(0.0), first_from_retina)
    if record.first is not None or settings.vessel_slam.map:
        slam.save(out / "map.npz")
    shifts = np.reshape(record.centres, (-1, 2)) - planar.image_centre(*slam.first_size)
    median, slow = 1e3 * np.percentile(record.durations, [50, 99])
    metrics = [
        Metric("frames", "Frames", len(shifts)),
        Metric("tracked_frames", "Frames tracked", int(np.isfinite(shifts[:, 0]).sum())),
        Metric("tip_frames", "Frames with a tip", record.tips),
        Metric("median_frame_ms", "Time a frame for SLAM and tip, median", float(median), "ms"),
        Metric("p99_frame_ms", "Time a frame, 99th percentile", float(slow), "ms"),
    ]
    pictures = [_map_picture(picture), _path_picture(shifts)]
    if record.first is not None:
        view = microscope_view(*record.first, vessels, settings.microscope, first_size=slam.first_size)
        pictures.insert(1, with_segmentation_legend(view))
    facts = {"input": source, "model": model, "map_png_to_first_frame": first_from_picture[:2].round(6).tolist()}
    write_report(out, "eyecell: vessel SLAM", f"{source}, with the {model} model.", facts, metrics, pictures)
    return metrics


def _write_centrelines(path: Path, vessels: VesselLines, first_from_retina: Array) -> None:
    with open_table(path, ("line", "x", "y", "width")) as writer:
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
    return Picture("Motion", "The shift of the image's centre from the first frame. Gaps are lost frames.", figure)
