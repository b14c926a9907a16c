"""Training patches for the vessel network: photographs and drawn retinas, through random scales, optics and clutter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from drawn_retina import draw_retina, smooth_noise
from photographs import ENLARGEMENT, Photograph
from skimage.morphology import skeletonize

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import relative_contrast, standardise

DRAWINGS, DRAWN_SHARE = 24, 0.15
SIDE = 112
SCALES = (0.15, 0.55)
"""Patch pixels to an HRF pixel."""
CENTRE_RADIUS = 1.2
"""Of the band about the centreline that the second output marks, in patch pixels."""


@dataclass(frozen=True)
class Retina:
    layers: Array
    """At half HRF's scale: green, vessel share, field of view, and distance to a centreline in HRF pixels."""

    @classmethod
    def of(cls, green: Array, vessels: Array, field: Array, enlargement: float = 1.0) -> "Retina":
        distance = cv2.distanceTransform((~skeletonize(vessels)).view(np.uint8), cv2.DIST_L2, 5)
        layers = np.dstack([green, vessels, field, enlargement * distance]).astype(np.float32)
        return cls(cv2.resize(layers, None, fx=enlargement / 2, fy=enlargement / 2, interpolation=cv2.INTER_AREA))


class VesselSamples:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._data_sets: dict[str, list[Retina]] = {}
        self._drawn = [Retina.of(*drawn, np.ones_like(drawn[1])) for drawn in map(draw_retina, rng.spawn(DRAWINGS))]

    def add(self, photographs: Iterable[Photograph]) -> None:
        for photo in photographs:
            retina = Retina.of(photo.image[..., 1], photo.vessels, photo.field, ENLARGEMENT[photo.data_set])
            self._data_sets.setdefault(photo.data_set, []).append(retina)

    def batch(self, count: int) -> tuple[Array, Array, Array]:
        """Returns inputs, targets (vessel, centreline) and weights, each (count, channels, SIDE, SIDE)."""
        patches = np.array([self._patch() for _ in range(count)], np.float32)
        return patches[:, :1], patches[:, 1:3], patches[:, 3:]

    def _choose_retina(self) -> Retina:
        """Each data set's share goes with its area, because that is what it has to teach."""
        if self._rng.random() < DRAWN_SHARE:
            return self._drawn[self._rng.integers(DRAWINGS)]
        retinas = [retina for data_set in self._data_sets.values() for retina in data_set]
        areas = np.array([retina.layers.size for retina in retinas])
        return retinas[self._rng.choice(len(retinas), p=areas / areas.sum())]

    def _patch(self) -> list[Array]:
        rng = self._rng
        layers, scale = self._choose_retina().layers, math.exp(rng.uniform(*np.log(SCALES)))
        place = planar.rigid(rng.uniform(0.08, 0.92, 2) * layers.shape[1::-1], rng.uniform(0, math.tau))
        stretch = np.diag([rng.choice([-1, 1]) * rng.uniform(0.9, 1.1) / (4 * scale), 1 / (4 * scale), 1])
        # Drawn at twice the size, so that shrinking does not alias.
        matrix = place @ stretch @ planar.rigid((-SIDE, -SIDE))
        large = cv2.warpAffine(layers, matrix[:2], (2 * SIDE, 2 * SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        green, vessels, field, distance = cv2.split(cv2.resize(large, (SIDE, SIDE), interpolation=cv2.INTER_AREA))
        visible = cv2.erode((field > 0.99).view(np.uint8), np.ones((5, 5), np.uint8))
        green = self._degrade(self._add_shadow(self._add_reflections(green, vessels), visible))
        centre = np.clip(CENTRE_RADIUS + 0.5 - distance * scale, 0, 1)
        return [standardise(relative_contrast(green, visible), visible), vessels, centre, visible]

    def _add_reflections(self, green: Array, vessels: Array) -> Array:
        """Adds the bright line down a wide vessel's middle, and the sheen of a young or a wet retina."""
        rng = self._rng
        if rng.random() < 0.25:
            middle = np.clip((cv2.GaussianBlur(vessels, (0, 0), rng.uniform(1.3, 2.5)) - 0.8) / 0.2, 0, 1)
            green = green * (1 + rng.uniform(0.03, 0.2) * middle)
        if rng.random() < 0.25:
            patches = np.maximum(smooth_noise(rng, SIDE, rng.uniform(3, 15)) - rng.uniform(0, 1.5), 0)
            sheen = np.minimum(patches, 1) * (1 + rng.uniform(0, 0.6) * smooth_noise(rng, SIDE, rng.uniform(0.6, 2)))
            green = green * (1 + rng.uniform(0.03, 0.25) * sheen * (1 - vessels))
        return green

    def _add_shadow(self, green: Array, visible: Array) -> Array:
        """Adds a tool's straight shadow. The tool itself is cut out of `visible`."""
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
        return green + rng.exponential(0.6) * smooth_noise(rng, SIDE, rng.uniform(0.3, 1.0))
