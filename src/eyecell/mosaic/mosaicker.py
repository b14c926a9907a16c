"""The front end of Li et al.: odometry against keyframes, and verified loop closures."""

import math
from collections import Counter
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.errors import InputError
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.mosaic.atlas import Atlas
from eyecell.mosaic.features import FeatureFinder, Features
from eyecell.mosaic.registration import Match, register, search
from eyecell.mosaic.retrieval import BagOfWords
from eyecell.mosaic.settings import MosaicSettings
from eyecell.posegraph.lie import AFFINE, inverse
from eyecell.posegraph.robust import solve
from eyecell.signals import Stamped
from eyecell.vision.view import Reduction

RECENT = 50
"""Number of frames within which a keyframe counts as a neighbour and not as a loop, as in the paper."""
NEIGHBOURS = (1.6, 2.8, 4.2)
"""A new keyframe is also linked to the recent ones at about these multiples of the keyframe distance."""
CANDIDATES = 2
SURE_MATCH, SURE_OVERLAP = 0.6, 0.4
"""Smallest correlation and smallest overlap of a loop closure."""
ALL_TURNS = [planar.rigid(angle=angle) for angle in np.radians(np.arange(0, 360, 12))]
PICTURE_SIDE = 1024


@dataclass(frozen=True)
class Placement:
    """A frame's pose, stored relative to its keyframe so that it follows every later optimisation."""

    keyframe: int
    step: Array
    """keyframe_from_frame, in working pixels."""
    match: float


class Mosaicker:
    """Builds the pose graph. When `unsolved` has grown, call `optimise` or solve `atlas.problem` elsewhere."""

    reduction: Reduction

    def __init__(self, settings: MosaicSettings | None = None) -> None:
        self._settings = settings or MosaicSettings()
        self._finder, self._words, self.atlas = FeatureFinder(self._settings), BagOfWords(), Atlas()
        self._last: Placement | None = None
        self._velocity, self._frame, self._size_known = np.eye(3), -1, False
        self._unplaced: Features | None = None
        self._frame_counts = Counter[int]()
        self.loops = self.unsolved = 0

    def update(self, frame: Stamped[Array], vessels: Array | None = None) -> Placement | None:
        """Places a frame, or returns None if it is lost. `vessels` is a map of any size to register instead."""
        return self.place(frame, self.prepare(frame.value, vessels))

    def prepare(self, image: Array, vessels: Array | None = None) -> Features | None:
        """Does the first half of `update`. One other thread may call it, ahead of `place`."""
        size = image.shape[1], image.shape[0]
        if not self._size_known:
            self.reduction = Reduction.for_image(image, self._settings.working_size).checked()
        if size != (first := (self.reduction.width, self.reduction.height)):
            raise InputError(f"its size is {size[0]}x{size[1]}, and the mosaic's frames are {first[0]}x{first[1]}")
        source = image if vessels is None else cv2.resize(vessels, size, interpolation=cv2.INTER_AREA)
        features = self._finder.find(self.reduction.reduce(source))
        self._size_known |= features is not None
        return features

    def place(self, frame: Stamped[Array], features: Features | None) -> Placement | None:
        self._frame += 1
        if features is None:
            return None
        placed = self._place_by_odometry(frame, features) or self._recover(frame, features)
        if placed is not None:
            self._last, self._unplaced = placed, None
            self._frame_counts[placed.keyframe] += 1
        return placed

    def skip(self) -> None:
        """Counts a frame that could not be used."""
        self._frame += 1

    def optimise(self) -> None:
        for piece in {keyframe.piece for keyframe in self.atlas.keyframes}:
            problem = self.atlas.problem(piece)
            self.atlas.apply_solution(problem, solve(problem.graph))
        self.unsolved = 0

    @property
    def main_piece(self) -> int:
        """The piece with the most frames. Its first keyframe defines the mosaic's coordinates."""
        pieces = Counter[int]()
        for number, frames in self._frame_counts.items():
            pieces[self.atlas.keyframes[number].piece] += frames
        return max(pieces, key=pieces.__getitem__, default=-1)

    def pose_of(self, placed: Placement) -> Array:
        """Returns the transform from the frame's pixels to those of its piece's first frame."""
        return self.in_pixels(self.atlas.keyframes[placed.keyframe].pose @ placed.step)

    def in_pixels(self, pose: Array) -> Array:
        return self.reduction.image_from_working @ pose @ self.reduction.working_from_image

    def _place_by_odometry(self, frame: Stamped[Array], features: Features) -> Placement | None:
        if self._last is None or (match := self._track(features, self._last)) is None:
            return None
        self._velocity = inverse(self._last.step) @ match.pose
        placed = Placement(self._last.keyframe, match.pose, match.correlation)
        far = self._distance(match.pose) > self._settings.keyframe_distance
        return (self._change_keyframe(frame, features, placed.keyframe, match) or placed) if far else placed

    def _track(self, features: Features, last: Placement) -> Match | None:
        """Registers from the predicted pose, and from the best shift of a coarse search if that matches badly."""
        keyframe, start = self.atlas.keyframes[last.keyframe].features, last.step
        match = register(keyframe, features, start @ AFFINE.exp(0.7 * AFFINE.log(self._velocity)))
        if match is None or match.correlation < max(0.75 * last.match, self._settings.min_match):
            again = register(keyframe, features, search(keyframe, features, [start]))
            match = max(filter(None, [match, again]), key=lambda match: match.correlation, default=None)
        return match if match is not None and match.correlation >= self._settings.min_match else None

    def _change_keyframe(self, frame: Stamped[Array], features: Features, parent: int, step: Match) -> Placement | None:
        """Switches to a nearby old keyframe, so that the graph grows only with the area, or else adds a new one."""
        bag = self._words.describe(features)
        matches = self._neighbours(features, parent, step.pose) | self._closures(features, bag, parent, step.pose)
        nearest = min(matches, key=lambda number: self._distance(matches[number].pose), default=None)
        if nearest is not None and self._distance(matches[nearest].pose) < 0.8 * self._settings.keyframe_distance:
            for number, match in {parent: step, **matches}.items():
                self._link(number, nearest, *_edge_from_matches(match, matches[nearest]))
            return Placement(nearest, matches[nearest].pose, matches[nearest].correlation)
        return self._add_keyframe(frame, features, bag, {parent: step, **matches})

    def _recover(self, frame: Stamped[Array], features: Features) -> Placement | None:
        """Relocalises in the map, or starts a new piece once two frames in a row match, which noise does not."""
        before, self._unplaced, self._velocity = self._unplaced, features, np.eye(3)
        bag = self._words.describe(features)
        if not self.atlas.keyframes:
            return self._add_keyframe(frame, features, bag, {})
        for number, match in self._closures(features, bag, None, np.eye(3)).items():
            return Placement(number, match.pose, match.correlation)
        steady = before and register(before, features, np.eye(3))
        return self._add_keyframe(frame, features, bag, {}) if steady and steady.correlation > SURE_MATCH else None

    def _neighbours(self, features: Features, parent: int, step: Array) -> dict[int, Match]:
        """Returns matches with recent keyframes further back. Such edges drift less than a chain of short ones."""
        starts, distances = self._relative_poses(parent, step)
        recent = [number for number in starts if self._is_recent(number)]
        wanted = [multiple * self._settings.keyframe_distance for multiple in (0, *NEIGHBOURS) if recent]
        chosen = {min(recent, key=lambda number: abs(distances[number] - distance)) for distance in wanted}
        matches = {n: register(self.atlas.keyframes[n].features, features, starts[n]) for n in chosen}
        return {n: match for n, match in matches.items() if match and match.correlation > self._settings.min_match}

    def _closures(self, features: Features, bag: Array, parent: int | None, step: Array) -> dict[int, Match]:
        """Returns verified matches with the most similar old keyframes, and with the nearest by the estimate."""
        if not self._settings.close_loops:
            return {}
        starts, distances = ({}, {}) if parent is None else self._relative_poses(parent, step)
        ranked = np.argsort(-self._words.scores(bag)).tolist()
        old = [n for n in ranked if n != parent and (n not in starts or not self._is_recent(n))]
        near = sorted((n for n in old if distances.get(n, 1) < 0.4), key=distances.__getitem__)[:1]
        matches = {}
        for number in dict.fromkeys([*near, *old[: CANDIDATES - len(near)]]):
            keyframe = self.atlas.keyframes[number].features
            guesses = [starts[number]] if number in starts else ALL_TURNS
            match = register(keyframe, features, search(keyframe, features, guesses))
            if match and match.correlation > SURE_MATCH and match.overlap > SURE_OVERLAP:
                matches[number] = match
        return matches

    def _relative_poses(self, parent: int, step: Array) -> tuple[dict[int, Array], dict[int, float]]:
        """Returns the estimated keyframe_from_frame and the distance, for each other keyframe of the piece."""
        keyframes = self.atlas.keyframes
        others = [number for number in self.atlas.members(keyframes[parent].piece) if number != parent]
        poses = np.reshape([keyframes[number].pose for number in others], (-1, 3, 3))
        steps = inverse(poses) @ keyframes[parent].pose @ step
        return dict(zip(others, steps, strict=True)), dict(zip(others, self._distances(steps).tolist(), strict=True))

    def _add_keyframe(
        self, frame: Stamped[Array], features: Features, bag: Array, matches: dict[int, Match]
    ) -> Placement | None:
        """Adds the frame as a keyframe with an edge for each of `matches`. The first match is its parent."""
        if len(self.atlas.keyframes) >= self._settings.max_keyframes:
            return None
        parent, image = next(iter(matches), None), frame.value
        picture = Reduction(image.shape[1], image.shape[0], math.ceil(max(image.shape) / PICTURE_SIDE)).reduce(image)
        step = np.eye(3) if parent is None else matches[parent].pose
        number = self.atlas.add(self._frame, frame.stamp, features, picture, parent, step)
        self._words.add(bag)
        for other, match in matches.items():
            self._link(other, number, match.pose, match.information)
        return Placement(number, np.eye(3), 1.0 if parent is None else matches[parent].correlation)

    def _link(self, first: int, second: int, step: Array, information: Array) -> None:
        one, other = self.atlas.keyframes[first], self.atlas.keyframes[second]
        is_loop = (one.piece != other.piece or abs(one.frame - other.frame) > RECENT) and abs(first - second) > 1
        if self.atlas.link(first, second, step, information):
            self.loops, self.unsolved = self.loops + is_loop, self.unsolved + 1

    def _is_recent(self, number: int) -> bool:
        return self._frame - self.atlas.keyframes[number].frame <= RECENT or number >= len(self.atlas.keyframes) - 4

    def _distance(self, step: Array) -> float:
        return float(self._distances(step))

    def _distances(self, steps: Array) -> Array:
        """Returns the RMS motion of the view's points, as a fraction of its size. Zoom counts, but roll does not."""
        size, change = math.sqrt(math.prod(self.reduction.size)), steps[..., :2, :] - np.eye(2, 3)
        shift = change @ np.append(self.reduction.centre, 1) / size
        strain = (steps[..., :2, :2].swapaxes(-1, -2) @ steps[..., :2, :2] - np.eye(2)) / 2
        return np.sqrt(np.sum(shift**2, axis=-1) + np.sum(strain**2, axis=(-2, -1)) / 16)


def _edge_from_matches(one: Match, other: Match) -> tuple[Array, Array]:
    """Returns the edge between two keyframes, and its information, from one frame's match with each."""
    adjoint = AFFINE.adjoint(other.pose)
    covariance = adjoint @ (np.linalg.inv(one.information) + np.linalg.inv(other.information)) @ adjoint.T
    return one.pose @ inverse(other.pose), np.linalg.inv(covariance)


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache, so that the first real frame is not late."""
    mosaicker = Mosaicker()
    image = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (96, 96), np.uint8), (0, 0), 3)
    for _ in range(2):
        mosaicker.update(Stamped(0.0, image))
    AFFINE.log_jacobian(np.zeros((1, 6)))
