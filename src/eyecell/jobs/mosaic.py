"""Builds the mosaic of recorded frames, and writes poses.csv, mosaic.png, graph.g2o and a report."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import cast

import numpy as np

from eyecell.errors import InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.footage import Frame, read_ahead
from eyecell.files.tables import open_table
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.jobs.outputs.poses_table import COLUMNS, pose_row
from eyecell.jobs.outputs.skipped_frames import SkippedFrames, try_prepare
from eyecell.mosaic import results
from eyecell.mosaic.mosaicker import Mosaicker, Placement, warm_up
from eyecell.signals import Stamped

UNSOLVED = 60
"""Number of new edges after which the graph is optimised, so that loop closures start from good poses."""


def run_mosaic(
    frames: Iterable[tuple[float, Frame, Frame | None]],
    mosaicker: Mosaicker,
    out: Path,
    source: str,
    warn: Callable[[str], None],
) -> list[Metric]:
    """Builds the mosaic from (time, image, optional vessel map). An unusable frame still gets its row."""
    warm_up()
    placements: list[tuple[float, Placement | None]] = []
    started, skipped = time.perf_counter(), SkippedFrames(warn)
    prepared = ((stamp, image, try_prepare(mosaicker.prepare, image, vessels)) for stamp, image, vessels in frames)
    for index, (stamp, image, features) in enumerate(read_ahead(prepared)):
        if isinstance(features, InputError):
            mosaicker.skip()
            skipped.add(index, features)
            placements.append((stamp, None))
        else:
            placements.append((stamp, mosaicker.place(Stamped(stamp, cast(Array, image)), features)))
        if mosaicker.unsolved > max(UNSOLVED, len(mosaicker.atlas.edges) / 4):
            mosaicker.optimise()
    skipped.warn_of_rest()
    if not mosaicker.atlas.keyframes:
        raise InputError(f"no frame of {source} shows enough to begin a mosaic")
    mosaicker.optimise()
    rate = len(placements) / (time.perf_counter() - started)
    tracked = _write_poses(out / "poses.csv", mosaicker, placements)
    return _report(mosaicker, out, source, [len(placements), tracked, rate])


def _write_poses(path: Path, mosaicker: Mosaicker, placements: list[tuple[float, Placement | None]]) -> int:
    """Writes poses.csv; returns the number of tracked frames. One outside the main piece repeats the last pose."""
    pose, main, tracked = np.eye(3), mosaicker.main_piece, 0
    with open_table(path, COLUMNS) as writer:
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
    first_from_picture = np.linalg.inv(picture_from_first)[:2].round(6).tolist()
    facts = {"input": source, "first_frame": first, "mosaic_png_to_first_frame": first_from_picture}
    write_report(out, "eyecell: mosaic", f"{source}, in the pixels of frame {first}.", facts, metrics, pictures)
    return metrics


def _picture(mosaicker: Mosaicker, picture: Array, picture_from_first: Array, optimised: bool) -> Picture:
    figure, axes = new_axes("px", "", 4.8)
    axes.imshow(picture[..., ::-1])
    atlas, centres = mosaicker.atlas, {}
    picture_from_piece = picture_from_first @ mosaicker.reduction.image_from_working
    for number in atlas.members(mosaicker.main_piece):
        pose = atlas.keyframes[number].pose if optimised else atlas.keyframes[number].odometry
        centres[number] = planar.apply(picture_from_piece @ pose, mosaicker.reduction.centre)
    if not optimised:
        axes.plot(*np.transpose(list(centres.values())), ".-", color="#00e5ff", markersize=3, linewidth=0.7)
        return Picture("Before", "Keyframes placed by odometry alone, and their centres.", figure)
    for rejected, colour in ((False, "#00e5ff"), (True, "#ff3030")):
        pairs = [pair for pair in atlas.edges if pair[0] in centres and (pair in atlas.rejected) == rejected]
        lines = np.reshape([[centres[i], centres[j], [np.nan] * 2] for i, j in pairs], (-1, 2))
        axes.plot(*lines.T, color=colour, linewidth=0.5)
    return Picture("After", "Placed by the pose graph. Its edges are blue, and the rejected ones red.", figure)
