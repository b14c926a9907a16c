"""A keyframe: its texture, and small patches whose depths are refined by parallax."""

from dataclasses import replace

import cv2
import numpy as np

from eyecell.dense.depth_field import corrected
from eyecell.dense.filters import at_pixels, dilate
from eyecell.dense.frames import Frame
from eyecell.dense.sampling import pyramid
from eyecell.dense.tracking import View, surface_normals
from eyecell.dense.trajectory import Anchor
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

SPACING, REACH = 16, 5
"""Size of the grid cells that each hold one patch, and half the width of a patch, px."""
SHADED_SIGMA, MEASURED_SIGMA = 0.3, 0.01
"""Prior standard deviation of a patch's log-depth, from shading and from a depth image."""


class Keyframe:
    def __init__(
        self, number: int, stamp: float, frame: Frame, depth: Array, pose: Array, lens: Lens, metric: bool
    ) -> None:
        """`depth` is the frame's depth at the map's scale. `pose` is map_from_camera."""
        self.number, self.stamp, self.frame = number, stamp, frame
        self.pose, self.lens, self.metric = pose, lens, metric
        self.layers: list[Array] | None = pyramid(frame.texture, frame.usable, 2)
        """The texture pyramid. It is stored only while the keyframe is recent."""
        self.pixels = _choose_patches(self.layers[0], frame.usable & (depth > 0))
        self.rays = lens.unproject(self.pixels)
        self.log_depths = np.log(at_pixels(depth, self.pixels), dtype=float)
        self.prior, self.sigma = self.log_depths.copy(), MEASURED_SIGMA if metric else SHADED_SIGMA
        self.information = np.zeros(len(self.pixels))
        """Inverse variance of each log-depth, from parallax alone."""
        self.normals = at_pixels(surface_normals(cv2.blur(depth, (5, 5)), lens), self.pixels)
        self.anchor = Anchor(self.similarity)

    @property
    def points(self) -> Array:
        return self.rays * np.exp(self.log_depths)[:, None]

    @property
    def distance(self) -> float:
        return float(np.exp(self.log_depths.mean()))

    @property
    def similarity(self) -> Array:
        """The pose, scaled by the distance to the scene, so that it also follows changes of the map's scale."""
        return self.pose * np.array([self.distance] * 3 + [1])

    def surface(self) -> tuple[Frame, Array]:
        """Returns the frame with the best known depth, and the confidence of that depth."""
        if self.metric:
            return self.frame, np.ones_like(self.frame.depth)
        weights = 1 / (1 / (self.information + 1 / SHADED_SIGMA**2) + 0.01**2)
        depth, confidence = corrected(self.frame.depth, self.lens, self.pixels, np.exp(self.log_depths), weights)
        return replace(self.frame, depth=depth), confidence

    def view(self) -> View:
        return View(self.pose, self.lens, self.frame.texture, self.frame.usable, self.surface()[0].depth)


def _choose_patches(layer: Array, usable: Array) -> Array:
    """Returns the strongest corner of each grid cell, as (x, y)."""
    strength = cv2.cornerMinEigenVal(layer[..., 0], 2 * REACH - 1) * ~dilate(~usable, 2)
    strength[:REACH], strength[-REACH - 1 :], strength[:, :REACH], strength[:, -REACH - 1 :] = 0, 0, 0, 0
    height, width = (side // SPACING for side in strength.shape)
    cells = strength[: height * SPACING, : width * SPACING].reshape(height, SPACING, width, SPACING).swapaxes(1, 2)
    cells = cells.reshape(height, width, -1)
    rows, columns = np.nonzero(cells.max(axis=2) > 0)
    best = cells.argmax(axis=2)[rows, columns]
    return np.column_stack([columns * SPACING + best % SPACING, rows * SPACING + best // SPACING]).astype(float)
