"""The keyframes and the edges between them. A piece is a connected component of this graph."""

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
    """piece_from_keyframe by odometry alone, without optimisation."""
    piece: int

    @property
    def picture(self) -> Array:
        return cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_COLOR)


@dataclass(frozen=True)
class Problem:
    """A snapshot of one piece's pose graph, for the optimiser."""

    members: list[int]
    graph: PoseGraph


class Atlas:
    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []
        self.edges: dict[tuple[int, int], tuple[Array, Array]] = {}
        """For each pair (i, j): i_from_j, and its information matrix."""
        self.rejected: set[tuple[int, int]] = set()

    def add(self, frame: int, stamp: float, features: Features, picture: Array, parent: int | None, step: Array) -> int:
        """Adds a keyframe and returns its number. `step` is parent_from_keyframe. No parent starts a new piece."""
        number, jpeg = len(self.keyframes), encode_image(picture, ".jpg")
        pose, odometry, piece = step, step, number
        if parent is not None:
            old = self.keyframes[parent]
            pose, odometry, piece = old.pose @ step, old.odometry @ step, old.piece
        self.keyframes.append(Keyframe(frame, stamp, features, jpeg, pose, odometry, piece))
        return number

    def link(self, first: int, second: int, step: Array, information: Array) -> bool:
        """Adds an edge, and returns False if it exists. Between two pieces, it moves the newer onto the older."""
        if first == second or (first, second) in self.edges or (second, first) in self.edges:
            return False
        self.edges[first, second] = step, information
        one, other = self.keyframes[first], self.keyframes[second]
        if one.piece != other.piece:
            shift = one.pose @ step @ inverse(other.pose)
            kept, merged = sorted([one.piece, other.piece])
            shift = shift if kept == one.piece else inverse(shift)
            for keyframe in (keyframe for keyframe in self.keyframes if keyframe.piece == merged):
                keyframe.pose = shift @ keyframe.pose
                keyframe.odometry = shift @ keyframe.odometry
                keyframe.piece = kept
        return True

    def members(self, piece: int) -> list[int]:
        return [number for number, keyframe in enumerate(self.keyframes) if keyframe.piece == piece]

    def problem(self, piece: int) -> Problem:
        members = self.members(piece)
        index_of = {number: index for index, number in enumerate(members)}
        edges = {(index_of[i], index_of[j]): edge for (i, j), edge in self.edges.items() if i in index_of}
        steps, information = (np.reshape([edge[k] for edge in edges.values()], (-1, n, n)) for k, n in ((0, 3), (1, 6)))
        poses = np.array([self.keyframes[number].pose for number in members])
        return Problem(members, PoseGraph(AFFINE, poses, np.array(list(edges), int).reshape(-1, 2), steps, information))

    def apply_solution(self, problem: Problem, solution: Solution) -> None:
        """Applies a solution, unless its piece was merged since. Newer keyframes move with the last solved one."""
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
