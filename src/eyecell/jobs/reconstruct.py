"""Dense SLAM on recorded frames: trajectory.tum, surface.ply, frames.csv and a report."""

import csv
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyecell.dense import files
from eyecell.dense.frames import Frame
from eyecell.dense.slam import DenseSlam
from eyecell.dense.warm_up import warm_up
from eyecell.errors import InputError
from eyecell.evaluation.reports.page import write_report
from eyecell.evaluation.reports.surface_views import surface_pictures
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files import footage
from eyecell.files.camera_file import write_camera
from eyecell.files.images import encode_image
from eyecell.geometry.spatial import Array
from eyecell.jobs.outputs.skipped_frames import SkippedFrames

Input = tuple[float, footage.Frame, footage.Frame | None]
"""A time, an image, and any depth image."""


@dataclass(frozen=True)
class Reconstruction:
    stamps: Array
    poses: Array
    """A frame that is lost repeats the one before."""
    matches: Array
    """0 where it is lost."""
    surfels: Array
    metrics: list[Metric]


def reconstruct(
    frames: Iterable[Input], slam: DenseSlam, warn: Callable[[str], None], depths: Path | None = None
) -> Reconstruction:
    """An unusable frame keeps its row. Each tracked frame's depth goes into the folder `depths`."""
    warm_up()
    stamps, placements, seconds, skipped = [], [], [], SkippedFrames(warn)
    for index, (stamp, frame) in enumerate(footage.read_ahead((item[0], _prepare(slam, *item[1:])) for item in frames)):
        if isinstance(frame, InputError):
            skipped.add(index, frame)
        stamps.append(stamp)
        placements.append(None if isinstance(frame, InputError) else slam.place(stamp, frame))
        seconds.append(time.perf_counter())
        if depths and placements[-1]:
            depths.mkdir(exist_ok=True)
            (depths / f"{index:06d}.tiff").write_bytes(encode_image(slam.depth(), ".tiff"))
    skipped.sum_up()
    if not slam.has_map or not slam.model.map.count:
        raise InputError("no frame shows enough lit and textured tissue to begin a map")
    if depths:
        write_camera(depths / "camera.yaml", slam.working_lens)
    poses, matches = [np.eye(4)], []
    for placed in placements:
        current = placed if placed and placed.generation == slam.generation else None
        poses.append(current.pose if current else poses[-1])
        matches.append(current.match if current else 0.0)
    surfels = slam.model.map.stable()
    metrics = [
        Metric("frames", "Frames", len(stamps)),
        Metric("tracked_frames", "Frames tracked", int(np.count_nonzero(matches))),
        Metric("keyframes", "Keyframes kept", len(slam.model.graph.kept)),
        Metric("loop_closures", "Loop closures", slam.model.loops),
        Metric("surfels", "Surfels", len(surfels)),
        Metric(
            "frames_per_second",
            "Frames a second, with reading or rendering them",
            (len(seconds) - 1) / np.ptp(seconds) if seconds[1:] else None,
        ),
    ]
    return Reconstruction(np.array(stamps), np.array(poses[1:]), np.array(matches), surfels, metrics)


def _prepare(slam: DenseSlam, image: footage.Frame, depth: footage.Frame | None) -> Frame | InputError | None:
    if isinstance(image, InputError):
        return image
    if isinstance(depth, InputError):
        return depth
    try:
        return slam.prepare(image, depth)
    except InputError as error:
        return error


def save(result: Reconstruction, out: Path, source: str, metric: bool, scores: Iterable[Metric] = ()) -> list[Metric]:
    files.write_trajectory(out / files.TRAJECTORY, zip(result.stamps, result.poses, strict=True))
    files.write_surface(out / files.SURFACE, result.surfels)
    with (out / "frames.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["frame", "stamp", "match", "status"])
        for index, (stamp, match) in enumerate(zip(result.stamps, result.matches, strict=True)):
            writer.writerow([index, f"{stamp:.6f}", f"{match:.3f}", "tracking" if match else "lost"])
    metrics, unit = [*result.metrics, *scores], "Lengths are metres." if metric else "The scale is arbitrary."
    pictures = surface_pictures(result.surfels, result.poses)
    write_report(
        out, "eyecell: reconstruction", f"{source}. {unit}", {"input": source, "metric": metric}, metrics, pictures
    )
    return metrics
