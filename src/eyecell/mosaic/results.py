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
    """A function that any thread may call later. It gives the main piece as it is now, and picture_from_first.

    With `odometry`, that is as it would be without the graph.
    """
    keyframes = [mosaicker.atlas.keyframes[number] for number in mosaicker.atlas.members(mosaicker.main_piece)]
    poses, reduction = (
        np.array([keyframe.odometry if odometry else keyframe.pose for keyframe in keyframes]),
        mosaicker.reduction,
    )

    def draw() -> tuple[Array, Array]:
        picture, picture_from_piece = blend(keyframes, poses, reduction.factor, max_side)
        return picture, picture_from_piece @ reduction.working_from_image

    return draw


def pixel_graph(mosaicker: Mosaicker) -> tuple[PoseGraph, list[int]]:
    """The main piece with its rejected edges too, and the frame that each vertex is."""
    problem = mosaicker.atlas.problem(mosaicker.main_piece)
    graph, lever = problem.graph, AFFINE.adjoint(mosaicker.reduction.working_from_image)
    poses, steps = mosaicker.in_pixels(graph.poses), mosaicker.in_pixels(graph.measurements)
    graph = replace(graph, poses=poses, measurements=steps, information=lever.T @ graph.information @ lever)
    return graph, [mosaicker.atlas.keyframes[number].frame for number in problem.members]


def save(mosaicker: Mosaicker, out: Path) -> tuple[Array, Array]:
    """mosaic.png and graph.g2o. Returns the picture and picture_from_first."""
    picture, picture_from_first = prepare_drawing(mosaicker)()
    (out / "mosaic.png").write_bytes(encode_image(picture))
    write_graph(out / "graph.g2o", *pixel_graph(mosaicker))
    return picture, picture_from_first
