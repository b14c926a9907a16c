"""Computes a vessel probability for each pixel of one image, with the built-in U-Net or with a user's model."""

import math
from pathlib import Path

import cv2
import numpy as np
from scipy.special import expit

from eyecell.errors import InputError
from eyecell.files.images import read_bytes
from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import relative_contrast
from eyecell.vision.vessels.network import STRIDE, VesselNetwork
from eyecell.vision.view import DARK

FIELD = 1300
"""The diameter to which a photograph's field is scaled for a user's model, px."""
FIRST_FIELD, FIELD_RANGE = 650, (400, 1600)
"""The field diameter at which the built-in network first measures the vessels, and the range of the final one, px."""
BEST_VESSEL_WIDTH = 8.5
"""The width of the main vessels at which the network works best, px. HRF's photographs have it at 1,300 px across."""
MAX_PIXELS = 4e6
MAX_MODEL_BYTES = 2**30


class VesselModel:
    """A user's ONNX model takes (1, 3, H, W) in RGB from 0 to 1, and gives one or two channels, the vessel's last."""

    def __init__(self, path: str = "", network: VesselNetwork | None = None) -> None:
        self._path, self._built_in = path, network or VesselNetwork()
        self._user_model = _load(Path(path)) if path else None

    @property
    def is_built_in(self) -> bool:
        return self._user_model is None

    def probability(self, image: Array, visible: Array) -> Array:
        """Returns the vessel probability without rescaling the image. `visible` is a 0/1 mask."""
        if self._user_model is None:
            green = image if image.ndim == 2 else cv2.extractChannel(image, 1)
            return visible * expit(self._built_in.read(relative_contrast(green, visible), visible)[..., 0])
        height, width = visible.shape
        rgb = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)
        padded = np.pad(rgb, ((0, -height % STRIDE), (0, -width % STRIDE), (0, 0)))
        self._user_model.setInput(cv2.dnn.blobFromImage(padded, 1 / 255))
        try:
            output = self._user_model.forward()
        except cv2.error:
            raise InputError(f"the model {self._path} does not take an input of 1 x 3 x height x width") from None
        if output.ndim != 4 or output.shape[1] > 2 or output.shape[2] < height or output.shape[3] < width:
            raise InputError(f"the model {self._path} gives {output.shape}, not one or two maps of its input's size")
        maps = np.nan_to_num(output[0, :, :height, :width])
        is_probability = maps.min() >= 0 and maps.max() <= 1
        return visible * (maps[-1] if is_probability else expit(maps[-1] - maps[0] * (len(maps) > 1)))


def find_field(image: Array) -> Array:
    """Returns the 0/1 mask of the area inside the field stop."""
    brightest = image if image.ndim == 2 else cv2.max(cv2.max(image[..., 0], image[..., 1]), image[..., 2])
    levels = cv2.medianBlur(brightest, 5)
    lit = (levels > max(DARK * np.percentile(levels[::4, ::4], 90), 8)).view(np.uint8)
    outlines = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    field = np.zeros_like(lit)
    return cv2.fillConvexPoly(field, cv2.convexHull(max(outlines, key=cv2.contourArea)), (1,)) if outlines else field


def segment(image: Array, model: VesselModel, field: float | None = None) -> Array:
    """Returns each pixel's probability, averaged over the image and its 180° rotation, at the field diameter `field`.

    Cameras differ in how much of the fundus they show. So without `field`, the vessels' width sets the scale.
    """
    small, visible = _scaled(image, field or (_best_field(image, model) if model.is_built_in else FIELD))
    rotated = model.probability(cv2.flip(small, -1), cv2.flip(visible, -1))[::-1, ::-1]
    mean = ((model.probability(small, visible) + rotated) / 2).astype(np.float32)
    method = cv2.INTER_CUBIC if len(small) < len(image) else cv2.INTER_AREA
    return np.clip(cv2.resize(mean, image.shape[1::-1], interpolation=method), 0, 1)


def _best_field(image: Array, model: VesselModel) -> float:
    vessels = cv2.resize(model.probability(*_scaled(image, FIRST_FIELD)).astype(np.float32), None, fx=2, fy=2) > 0.5
    if not vessels.any():
        return FIELD
    # At twice the size, the distance from a vessel's middle to its wall is its width.
    vessel_width = np.percentile(cv2.distanceTransform(vessels.view(np.uint8), cv2.DIST_L2, 5)[vessels], 95)
    return float(np.clip(FIRST_FIELD * BEST_VESSEL_WIDTH / vessel_width, *FIELD_RANGE))


def _scaled(image: Array, field: float) -> tuple[Array, Array]:
    """Returns the image with its field at this diameter, and the 0/1 mask of that field."""
    height, width = image.shape[:2]
    _, _, across, down = cv2.boundingRect(find_field(image))
    scale = min(field / max(across, down, 0.4 * max(height, width)), math.sqrt(MAX_PIXELS / (height * width)))
    size = max(round(scale * width), 1), max(round(scale * height), 1)
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC)
    return small, cv2.erode(find_field(small), np.ones((3, 3), np.uint8), iterations=max(round(2 * scale), 2))


def _load(path: Path) -> "cv2.dnn.Net":
    try:
        return cv2.dnn.readNetFromONNX(np.frombuffer(read_bytes(path, MAX_MODEL_BYTES), np.uint8))
    except cv2.error:
        raise InputError(f"cannot read {path}: it is not an ONNX model that OpenCV can run") from None
