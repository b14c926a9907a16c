"""Place recognition, for loop closure and relocalisation."""

from typing import NamedTuple

import cv2
import numpy as np

from eyecell.dense.filters import at_pixels, dilate
from eyecell.dense.frames import Frame
from eyecell.dense.keyframe import Keyframe
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.mosaic.retrieval import BagOfWords

POINTS, PATCH = 400, 25
MIN_INLIERS = 10


class Landmarks(NamedTuple):
    pixels: Array
    descriptors: Array
    words: Array


class Places:
    def __init__(self) -> None:
        self._orb = cv2.ORB_create(POINTS, 1.2, 4, PATCH // 2, patchSize=PATCH, fastThreshold=8)
        self._words = BagOfWords()
        self._known: dict[Keyframe, Landmarks] = {}

    def describe(self, frame: Frame) -> Landmarks:
        image = cv2.convertScaleAbs(frame.texture.clip(-3, 3), alpha=42, beta=128)
        points, descriptors = self._orb.detectAndCompute(image, (~dilate(~frame.usable, 3)).view(np.uint8))
        descriptors = np.zeros((0, 32), np.uint8) if descriptors is None else descriptors
        pixels = np.reshape([point.pt for point in points], (-1, 2))
        return Landmarks(pixels, descriptors, self._words.name(descriptors))

    def add(self, keyframe: Keyframe, landmarks: Landmarks) -> None:
        self._known[keyframe] = landmarks
        self._words.add(landmarks.words)

    def ranked(self, landmarks: Landmarks) -> list[Keyframe]:
        """Returns the keyframes, sorted with the most similar first."""
        known = list(self._known)
        return [known[index] for index in np.argsort(-self._words.scores(landmarks.words))] if known else []

    def locate(self, landmarks: Landmarks, keyframe: Keyframe) -> Array | None:
        """Returns a rough frame_from_keyframe from matched ORB features, or None if too few agree."""
        known, lens = self._known[keyframe], keyframe.lens
        if min(len(known.pixels), len(landmarks.pixels)) < MIN_INLIERS:
            return None
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(known.descriptors, landmarks.descriptors)
        if len(matches) < MIN_INLIERS:
            return None
        best = sorted(matches, key=lambda match: match.distance)[:80]
        old, new = known.pixels[[m.queryIdx for m in best]], landmarks.pixels[[m.trainIdx for m in best]]
        # A similarity needs two points and a pose four, so this RANSAC removes outliers much faster than PnP would.
        kept = cv2.estimateAffinePartial2D(old, new, ransacReprojThreshold=10, maxIters=300)[1].ravel() > 0
        if kept.sum() < MIN_INLIERS:
            return None
        points = lens.unproject(old[kept], at_pixels(keyframe.surface()[0].depth, old[kept])) / keyframe.distance
        found, turn, shift, inliers = cv2.solvePnPRansac(
            points, new[kept], lens.matrix, None, reprojectionError=4, flags=cv2.SOLVEPNP_AP3P
        )
        if not found or len(inliers) < MIN_INLIERS - 2:
            return None
        rows = inliers[:, 0]
        turn, shift = cv2.solvePnPRefineLM(points[rows], new[kept][rows], lens.matrix, None, turn, shift)
        return spatial.transform(keyframe.distance * shift.ravel(), spatial.rotation_about(turn.ravel()))
