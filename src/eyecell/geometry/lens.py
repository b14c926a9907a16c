"""An endoscope's calibration. Points are in its optical frame: x right, y down, z ahead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry.spatial import Array

MIN_SIDE, MAX_SIDE = 96, 8192
COEFFICIENTS = {"plumb_bob": (5, 4), "rational_polynomial": (8,), "equidistant": (4,)}


@dataclass(frozen=True, eq=False)
class Lens:
    size: tuple[int, int]
    """Width and height, px."""
    pinhole: Array
    """fx, fy, cx and cy, px."""
    distortion: tuple[float, ...] = ()
    """The coefficients in OpenCV's order. Images are undistorted first, so the methods here ignore them."""
    fisheye: bool = False

    @property
    def matrix(self) -> Array:
        fx, fy, cx, cy = self.pinhole
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    def project(self, points: Array) -> Array:
        return points[..., :2] / np.maximum(points[..., 2:], 1e-9) * self.pinhole[:2] + self.pinhole[2:]

    def unproject(self, pixels: Array, depths: Array | float = 1.0) -> Array:
        flat = (pixels - self.pinhole[2:]) / self.pinhole[:2]
        return np.concatenate([flat, np.ones_like(flat[..., :1])], axis=-1) * np.asarray(depths)[..., None]

    def rays(self) -> Array:
        """Returns each pixel's ray at a depth of 1: height x width x 3."""
        return self.unproject(np.indices(self.size).T)

    def contains(self, pixels: Array) -> Array:
        x, y = pixels[..., 0], pixels[..., 1]
        return (x >= 0) & (y >= 0) & (x <= self.size[0] - 1) & (y <= self.size[1] - 1)

    def resized(
        self, size: tuple[int, int], corner: tuple[int, int] = (0, 0), crop: tuple[int, int] | None = None
    ) -> "Lens":
        """Returns the lens for the image cropped to `crop` pixels from `corner`, and then scaled to `size`."""
        scale = np.divide(size, crop or self.size)
        pinhole = np.append(self.pinhole[:2] * scale, (self.pinhole[2:] - corner + 0.5) * scale - 0.5)
        return Lens(size, pinhole, self.distortion, self.fisheye)

    def require_fit(self, image: Array, kind: str = "image") -> None:
        if (size := image.shape[1::-1]) != self.size:
            width, height = self.size
            raise InputError(f"the camera is calibrated for {width}x{height}, but the {kind} is {size[0]}x{size[1]}")


def checked_lens(size: tuple[int, int], matrix: Sequence[float], model: str, distortion: Sequence[float]) -> Lens:
    """Returns the lens for the fields of a ROS CameraInfo, or raises InputError if they are not plausible."""
    width, height = size
    if not MIN_SIDE <= min(size) <= max(size) <= MAX_SIDE:
        raise InputError(f"the image is {width}x{height}; each side must be from {MIN_SIDE} to {MAX_SIDE} pixels")
    if len(matrix) != 9 or not np.isfinite([*matrix, *distortion]).all():
        raise InputError("the camera matrix needs nine numbers, and the calibration must be finite")
    fx, _, cx, _, fy, cy = matrix[:6]
    if not width / 20 <= min(fx, fy) <= max(fx, fy) <= 50 * width:
        raise InputError(f"the focal lengths {fx:g} and {fy:g} px do not suit a width of {width} px; is it calibrated?")
    if not (0.1 < cx / width < 0.9 and 0.1 < cy / height < 0.9):
        raise InputError(f"the principal point ({cx:g}, {cy:g}) does not suit an image of {width}x{height}")
    fisheye = model == "equidistant"
    if (fisheye or any(distortion)) and len(distortion) not in COEFFICIENTS.get(model, ()):
        known = ", ".join(f"{name} with {counts[0]}" for name, counts in COEFFICIENTS.items())
        raise InputError(f"the distortion is {model!r} with {len(distortion)} coefficients, and not one of {known}")
    return Lens(size, np.array([fx, fy, cx, cy], float), tuple(distortion), fisheye)
