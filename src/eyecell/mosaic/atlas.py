"""The keyframes and the edges between them. Keyframes that no chain of edges joins lie in different pieces."""

from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.files.images import encode_image
from eyecell.geometry.spatial import Array
from eyecell.mosaic.features import Features
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import AFFINE, inverse
from eyecell.posegraph.robust import Solution


@dataclass
class Keyframe:
    frame: int
    stamp: float
    features: Features
    jpeg: bytes
    pose: Array
    """piece_from_keyframe, in working pixels."""
    odometry: Array
    """The same by chaining alone."""
    piece: int

    @property
    def picture(self) -> Array:
        return cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_COLOR)


@dataclass(frozen=True)
class Problem:
    """One piece, as it was when it was handed to the optimiser."""

    members: list[int]
    graph: PoseGraph


class Atlas:
    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []
        self.edges: dict[tuple[int, int], tuple[Array, Array]] = {}
        """For i and j: i_from_j, and its information."""
        self.rejected: set[tuple[int, int]] = set()

    def add(self, frame: int, stamp: float, features: Features, picture: Array, parent: int | None, step: Array) -> int:
        """`step` is parent_from_keyframe. Without a parent it begins a piece."""
        number, jpeg = len(self.keyframes), encode_image(picture, ".jpg")
        if parent is None:
            self.keyframes.append(Keyframe(frame, stamp, features, jpeg, step, step, number))
        else:
            old = self.keyframes[parent]
            self.keyframes.append(
                Keyframe(frame, stamp, features, jpeg, old.pose @ step, old.odometry @ step, old.piece)
            )
        return number

    def link(self, first: int, second: int, step: Array, information: Array) -> bool:
        """An edge between two pieces moves the younger onto the older. False if the two were linked already."""
        if first == second or (first, second) in self.edges or (second, first) in self.edges:
            return False
        self.edges[first, second] = step, information
        one, other = self.keyframes[first], self.keyframes[second]
        if one.piece != other.piece:
            shift = one.pose @ step @ inverse(other.pose)
            (kept, gone), shift = sorted([one.piece, other.piece]), shift if one.piece < other.piece else inverse(shift)
            for keyframe in (keyframe for keyframe in self.keyframes if keyframe.piece == gone):
                keyframe.pose, keyframe.odometry, keyframe.piece = (
                    shift @ keyframe.pose,
                    shift @ keyframe.odometry,
                    kept,
                )
        return True

    def members(self, piece: int) -> list[int]:
        return [number for number, keyframe in enumerate(self.keyframes) if keyframe.piece == piece]

    def problem(self, piece: int) -> Problem:
        members = self.members(piece)
        place = {number: index for index, number in enumerate(members)}
        edges = {(place[i], place[j]): edge for (i, j), edge in self.edges.items() if i in place}
        steps, information = (np.reshape([edge[k] for edge in edges.values()], (-1, n, n)) for k, n in ((0, 3), (1, 6)))
        poses = np.array([self.keyframes[number].pose for number in members])
        return Problem(members, PoseGraph(AFFINE, poses, np.array(list(edges), int).reshape(-1, 2), steps, information))

    def adopt(self, problem: Problem, solution: Solution) -> None:
        """Keyframes that came meanwhile move with the newest that was solved. A piece that was joined is left."""
        if self.members(self.keyframes[problem.members[0]].piece)[: len(problem.members)] != problem.members:
            return
        last = self.keyframes[problem.members[-1]]
        shift = solution.graph.poses[-1] @ inverse(last.pose)
        for number in self.members(last.piece)[len(problem.members) :]:
            self.keyframes[number].pose = shift @ self.keyframes[number].pose
        for number, pose in zip(problem.members, solution.graph.poses, strict=True):
            self.keyframes[number].pose = pose
        for (i, j), kept in zip(problem.graph.pairs.tolist(), solution.kept, strict=True):
            (self.rejected.discard if kept else self.rejected.add)((problem.members[i], problem.members[j]))
