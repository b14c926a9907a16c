"""Runs dense SLAM on recorded frames, and writes trajectory.tum, surface.ply, frames.csv and a report."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyecell.dense import files
from eyecell.dense.slam import DenseSlam
from eyecell.dense.warm_up import warm_up
from eyecell.errors import InputError
from eyecell.evaluation.reports.page import write_report
from eyecell.evaluation.reports.surface_views import surface_pictures
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files import footage
from eyecell.files.camera_file import write_camera
from eyecell.files.images import encode_image
from eyecell.files.tables import open_table
from eyecell.geometry.spatial import Array
from eyecell.jobs.outputs.skipped_frames import SkippedFrames, try_prepare

Input = tuple[float, footage.Frame, footage.Frame | None]
"""A frame's time, its image, and its depth image or None."""


@dataclass(frozen=True)
class Reconstruction:
    stamps: Array
    poses: Array
    """map_from_camera of each frame. A lost frame repeats the previous pose."""
    matches: Array
    """Correlation of each frame with the model, or 0 if the frame is lost."""
    surfels: Array
    metrics: list[Metric]


def reconstruct(
    frames: Iterable[Input], slam: DenseSlam, warn: Callable[[str], None], depths: Path | None = None
) -> Reconstruction:
    """Runs dense SLAM. An unusable frame still gets its row. Tracked frames' depths go to the folder `depths`."""
    warm_up()
    stamps, placements, seconds, skipped = [], [], [], SkippedFrames(warn)
    prepared = ((stamp, try_prepare(slam.prepare, image, depth)) for stamp, image, depth in frames)
    for index, (stamp, frame) in enumerate(footage.read_ahead(prepared)):
        if isinstance(frame, InputError):
            skipped.add(index, frame)
        stamps.append(stamp)
        placements.append(None if isinstance(frame, InputError) else slam.place(stamp, frame))
        seconds.append(time.perf_counter())
        if depths and placements[-1]:
            depths.mkdir(exist_ok=True)
            (depths / f"{index:06d}.tiff").write_bytes(encode_image(slam.depth(), ".tiff"))
    skipped.warn_of_rest()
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
    rate = (len(seconds) - 1) / np.ptp(seconds) if seconds[1:] else None
    metrics = [
        Metric("frames", "Frames", len(stamps)),
        Metric("tracked_frames", "Frames tracked", int(np.count_nonzero(matches))),
        Metric("keyframes", "Keyframes kept", len(slam.model.graph.kept)),
        Metric("loop_closures", "Loop closures", slam.model.loops),
        Metric("surfels", "Surfels", len(surfels)),
        Metric("frames_per_second", "Frames a second, with reading or rendering them", rate),
    ]
    return Reconstruction(np.array(stamps), np.array(poses[1:]), np.array(matches), surfels, metrics)


def save(result: Reconstruction, out: Path, source: str, metric: bool, scores: Iterable[Metric] = ()) -> list[Metric]:
    files.write_trajectory(out / files.TRAJECTORY, zip(result.stamps, result.poses, strict=True))
    files.write_surface(out / files.SURFACE, result.surfels)
    with open_table(out / "frames.csv", ["frame", "stamp", "match", "status"]) as writer:
        for index, (stamp, match) in enumerate(zip(result.stamps, result.matches, strict=True)):
            writer.writerow([index, f"{stamp:.6f}", f"{match:.3f}", "tracking" if match else "lost"])
    metrics, unit = [*result.metrics, *scores], "Lengths are metres." if metric else "The scale is arbitrary."
    pictures, facts = surface_pictures(result.surfels, result.poses), {"input": source, "metric": metric}
    write_report(out, "eyecell: reconstruction", f"{source}. {unit}", facts, metrics, pictures)
    return metrics
