"""The mosaic of recorded frames: poses.csv, mosaic.png, graph.g2o and a report."""

import csv
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from eyecell.errors import InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.footage import Frame, read_ahead
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.jobs.outputs.poses_table import COLUMNS, pose_row
from eyecell.jobs.outputs.skipped_frames import SkippedFrames
from eyecell.mosaic import results
from eyecell.mosaic.features import Features
from eyecell.mosaic.mosaicker import Mosaicker, Placement, warm_up
from eyecell.signals import Stamped

UNSOLVED = 60
"""New edges after which the graph is optimised, so that closures are sought from good poses."""


def run_mosaic(
    frames: Iterable[tuple[float, Frame, Frame | None]],
    mosaicker: Mosaicker,
    out: Path,
    source: str,
    warn: Callable[[str], None],
) -> list[Metric]:
    """Each frame has its time, its image, and any ready-made map of its vessels. An unusable one keeps its row."""
    warm_up()
    placements: list[tuple[float, Placement | None]] = []
    started, skipped = time.perf_counter(), SkippedFrames(warn)
    for index, (stamp, prepared) in enumerate(read_ahead(_prepare(mosaicker, *frame) for frame in frames)):
        if isinstance(prepared, InputError):
            mosaicker.skip()
            skipped.add(index, prepared)
        placements.append((stamp, None if isinstance(prepared, InputError) else mosaicker.place(*prepared)))
        if mosaicker.unsolved > max(UNSOLVED, len(mosaicker.atlas.edges) / 4):
            mosaicker.optimise()
    skipped.sum_up()
    if not mosaicker.atlas.keyframes:
        raise InputError(f"no frame of {source} shows enough to begin a mosaic")
    mosaicker.optimise()
    rate = len(placements) / (time.perf_counter() - started)
    tracked = _write_poses(out / "poses.csv", mosaicker, placements)
    return _report(mosaicker, out, source, [len(placements), tracked, rate])


def _prepare(
    mosaicker: Mosaicker, stamp: float, image: Frame, vessels: Frame | None
) -> tuple[float, tuple[Stamped[Array], Features | None] | InputError]:
    if isinstance(image, InputError):
        return stamp, image
    if isinstance(vessels, InputError):
        return stamp, vessels
    try:
        return stamp, (Stamped(stamp, image), mosaicker.prepare(image, vessels))
    except InputError as error:
        return stamp, error


def _write_poses(path: Path, mosaicker: Mosaicker, placements: list[tuple[float, Placement | None]]) -> int:
    """A frame outside the main piece is `lost`, and repeats the last pose. Returns how many are not."""
    pose, main, tracked = np.eye(3), mosaicker.main_piece, 0
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for index, (stamp, placed) in enumerate(placements):
            inside = placed is not None and mosaicker.atlas.keyframes[placed.keyframe].piece == main
            pose, tracked = mosaicker.pose_of(placed) if placed and inside else pose, tracked + inside
            writer.writerow(pose_row(index, stamp, pose, inside))
    return tracked


def _report(mosaicker: Mosaicker, out: Path, source: str, counts: list[float]) -> list[Metric]:
    atlas, (picture, picture_from_first) = mosaicker.atlas, results.save(mosaicker, out)
    metrics = [
        Metric("frames", "Frames", counts[0]),
        Metric("tracked_frames", "Frames in the mosaic", counts[1]),
        Metric("keyframes", "Keyframes", len(atlas.keyframes)),
        Metric("loop_closures", "Loop closures", mosaicker.loops),
        Metric("rejected_edges", "Edges rejected", len(atlas.rejected)),
        Metric("other_pieces", "Pieces that could not be joined", len({k.piece for k in atlas.keyframes}) - 1),
        Metric("frames_per_second", "Frames a second, with decoding and optimising", counts[2]),
    ]
    pictures = [
        _picture(mosaicker, *results.prepare_drawing(mosaicker, odometry=True, max_side=1200)(), optimised=False),
        _picture(mosaicker, picture, picture_from_first, optimised=True),
    ]
    first = atlas.keyframes[mosaicker.main_piece].frame
    facts = {
        "input": source,
        "first_frame": first,
        "mosaic_png_to_first_frame": np.linalg.inv(picture_from_first)[:2].round(6).tolist(),
    }
    write_report(out, "eyecell: mosaic", f"{source}, in the pixels of frame {first}.", facts, metrics, pictures)
    return metrics


def _picture(mosaicker: Mosaicker, picture: Array, picture_from_first: Array, optimised: bool) -> Picture:
    figure, axes = new_axes("px", "", 4.8)
    axes.imshow(picture[..., ::-1])
    centres = {}
    for number in mosaicker.atlas.members(mosaicker.main_piece):
        keyframe = mosaicker.atlas.keyframes[number]
        pose = (
            picture_from_first
            @ mosaicker.reduction.image_from_working
            @ (keyframe.pose if optimised else keyframe.odometry)
        )
        centres[number] = planar.apply(pose, mosaicker.reduction.centre)
    if not optimised:
        axes.plot(*np.transpose(list(centres.values())), ".-", color="#00e5ff", markersize=3, linewidth=0.7)
        return Picture("Before", "Keyframes placed by odometry alone, and their centres.", figure)
    for rejected, colour in ((False, "#00e5ff"), (True, "#ff3030")):
        pairs = [
            pair
            for pair in mosaicker.atlas.edges
            if pair[0] in centres and (pair in mosaicker.atlas.rejected) == rejected
        ]
        lines = np.reshape([[centres[i], centres[j], [np.nan] * 2] for i, j in pairs], (-1, 2))
        axes.plot(*lines.T, color=colour, linewidth=0.5)
    return Picture("After", "Placed by the pose graph. Its edges are blue, and the rejected ones red.", figure)
