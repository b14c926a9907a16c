"""Training patches: labelled photographs and drawn retinas, seen through random scales, optics and clutter."""

import math
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from skimage.morphology import skeletonize
from synthetic import draw_retina, smooth_noise

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import relative_contrast, standardise

PHOTOGRAPHS = [f"{number}_{kind}" for number in ("01", "02") for kind in ("h", "g", "dr")]
"""Of HRF. Those numbered 03 are kept for testing."""
DRAWINGS, DRAWN_SHARE = 24, 0.2
SIDE = 112
SCALES = (0.2, 0.55)
"""Patch pixels to an HRF pixel."""
CENTRE_RADIUS = 1.2
"""Of the band about the centreline that the second output marks, in patch pixels."""


@dataclass(frozen=True)
class Retina:
    layers: Array
    """At half size: green, vessel share, field of view, and distance to a centreline in whole-size pixels."""

    @classmethod
    def of(cls, green: Array, vessels: Array, field: Array) -> "Retina":
        distance = cv2.distanceTransform((~skeletonize(vessels)).view(np.uint8), cv2.DIST_L2, 5)
        layers = np.dstack([green, vessels, field, distance]).astype(np.float32)
        return cls(cv2.resize(layers, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


class Samples:
    def __init__(self, hrf: Path, rng: np.random.Generator) -> None:
        self._rng = rng
        self._real = [_read_photograph(hrf, name) for name in PHOTOGRAPHS]
        self._drawn = [Retina.of(*drawn, np.ones_like(drawn[1])) for drawn in map(draw_retina, rng.spawn(DRAWINGS))]

    def batch(self, count: int) -> tuple[Array, Array, Array]:
        """Inputs, targets (vessel, centreline) and weights, each (count, channels, SIDE, SIDE)."""
        patches = np.array([self._patch() for _ in range(count)], np.float32)
        return patches[:, :1], patches[:, 1:3], patches[:, 3:]

    def _patch(self) -> list[Array]:
        rng = self._rng
        retinas = self._drawn if rng.random() < DRAWN_SHARE else self._real
        layers, scale = retinas[rng.integers(len(retinas))].layers, math.exp(rng.uniform(*np.log(SCALES)))
        place = planar.rigid(rng.uniform(0.08, 0.92, 2) * layers.shape[1::-1], rng.uniform(0, math.tau))
        stretch = np.diag([rng.choice([-1, 1]) * rng.uniform(0.9, 1.1) / (4 * scale), 1 / (4 * scale), 1])
        # Drawn at twice the size, so that shrinking does not alias.
        matrix = place @ stretch @ planar.rigid((-SIDE, -SIDE))
        large = cv2.warpAffine(layers, matrix[:2], (2 * SIDE, 2 * SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        green, vessels, field, distance = cv2.split(cv2.resize(large, (SIDE, SIDE), interpolation=cv2.INTER_AREA))
        visible = cv2.erode((field > 0.99).view(np.uint8), np.ones((5, 5), np.uint8))
        green = self._degrade(self._add_shadow(green, visible))
        centre = np.clip(CENTRE_RADIUS + 0.5 - distance * scale, 0, 1)
        return [standardise(relative_contrast(green, visible), visible), vessels, centre, visible]

    def _add_shadow(self, green: Array, visible: Array) -> Array:
        """A tool's straight shadow. The tool itself is cut out of `visible`."""
        rng = self._rng
        if rng.random() > 0.25:
            return green
        tip, angle, width = rng.uniform(-20, SIDE + 20, 2), rng.uniform(0, math.tau), int(rng.integers(12, 36))
        ends = np.array([tip, tip + 300 * np.array([math.cos(angle), math.sin(angle)])])
        shadow = cv2.line(np.zeros_like(green), *ends.astype(int).tolist(), 1.0, width)
        if rng.random() < 0.6:
            cv2.line(visible, *(ends + rng.normal(0, 18, 2)).astype(int).tolist(), 0, width)
        return green * (1 - rng.uniform(0.05, 0.45) * cv2.GaussianBlur(shadow, (0, 0), rng.uniform(1.5, 6)))

    def _degrade(self, green: Array) -> Array:
        rng = self._rng
        if rng.random() < 0.6:
            green = cv2.GaussianBlur(green, (0, 0), 0.3 + rng.exponential(0.4))
        green = (green + rng.exponential(25)) * np.exp(rng.exponential(0.04) * smooth_noise(rng, SIDE, 30))
        return green + rng.exponential(0.5) * smooth_noise(rng, SIDE, rng.uniform(0.3, 1.0))


def _read_photograph(hrf: Path, name: str) -> Retina:
    def read(folder: str, flags: int) -> Array:
        found = sorted((hrf / folder).glob(f"{name}[._]*"))
        if not found:
            raise SystemExit(f"{hrf / folder} has no file named {name}")
        return cv2.imread(str(found[0]), flags)

    labels, field = (read(folder, cv2.IMREAD_GRAYSCALE) > 127 for folder in ("labels", "masks"))
    return Retina.of(read("images", cv2.IMREAD_COLOR)[..., 1], labels, field)
