"""A mosaic's picture and graph, in the pixels of its first frame."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from eyecell.files.images import encode_image
from eyecell.geometry.spatial import Array
from eyecell.mosaic.blending import MAX_SIDE, blend
from eyecell.mosaic.mosaicker import Mosaicker
from eyecell.posegraph.g2o import write_graph
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import AFFINE


def prepare_drawing(
    mosaicker: Mosaicker, odometry: bool = False, max_side: int = MAX_SIDE
) -> Callable[[], tuple[Array, Array]]:
    """Returns a function that draws the main piece as it is now, and returns it with picture_from_first.

    Any thread may call that function later. With `odometry`, it draws the poses from before optimisation.
    """
    keyframes = [mosaicker.atlas.keyframes[number] for number in mosaicker.atlas.members(mosaicker.main_piece)]
    poses = np.array([keyframe.odometry if odometry else keyframe.pose for keyframe in keyframes])
    reduction = mosaicker.reduction

    def draw() -> tuple[Array, Array]:
        picture, picture_from_piece = blend(keyframes, poses, reduction.factor, max_side)
        return picture, picture_from_piece @ reduction.working_from_image

    return draw


def pixel_graph(mosaicker: Mosaicker) -> tuple[PoseGraph, list[int]]:
    """Returns the main piece's pose graph, including rejected edges, and the frame number of each vertex."""
    problem = mosaicker.atlas.problem(mosaicker.main_piece)
    graph, adjoint = problem.graph, AFFINE.adjoint(mosaicker.reduction.working_from_image)
    poses, steps = mosaicker.in_pixels(graph.poses), mosaicker.in_pixels(graph.measurements)
    graph = replace(graph, poses=poses, measurements=steps, information=adjoint.T @ graph.information @ adjoint)
    return graph, [mosaicker.atlas.keyframes[number].frame for number in problem.members]


def save(mosaicker: Mosaicker, out: Path) -> tuple[Array, Array]:
    """Writes mosaic.png and graph.g2o. Returns the picture and picture_from_first."""
    picture, picture_from_first = prepare_drawing(mosaicker)()
    (out / "mosaic.png").write_bytes(encode_image(picture))
    write_graph(out / "graph.g2o", *pixel_graph(mosaicker))
    return picture, picture_from_first
