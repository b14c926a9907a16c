"""The small U-Net that marks vessels and their centrelines. training/train.py makes it."""

import itertools
from pathlib import Path

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import standardise

WEIGHTS = Path(__file__).with_name("vessel_net.onnx")
STRIDE = 32
"""Inputs are padded to a multiple of this. The network needs 8; fewer distinct sizes mean fewer allocations."""
TILE, OVERLAP = 512, 32
"""The side and the overlap of the tiles that a large image is cut into to limit memory, px."""


class VesselNetwork:
    def __init__(self, weights: Path = WEIGHTS) -> None:
        self._network = cv2.dnn.readNetFromONNX(np.frombuffer(weights.read_bytes(), np.uint8))

    def read(self, contrast: Array, visible: Array) -> Array:
        """Returns (height, width, 2): the log-odds that a pixel is in a vessel, and that it is on a centreline.

        `contrast` comes from `relative_contrast`, and `visible` is a 0/1 mask. Vessels should be 1 to 15 px wide.
        """
        standard = standardise(contrast, visible)
        height, width = standard.shape
        log_odds = np.empty((height, width, 2), np.float32)
        for top, left in itertools.product(range(0, height, TILE), range(0, width, TILE)):
            y, x = min(top, OVERLAP), min(left, OVERLAP)
            tile = self._forward(standard[top - y : top + TILE + OVERLAP, left - x : left + TILE + OVERLAP])
            log_odds[top : top + TILE, left : left + TILE] = tile[y : y + TILE, x : x + TILE]
        return log_odds

    def _forward(self, tile: Array) -> Array:
        height, width = tile.shape
        self._network.setInput(np.pad(tile, ((0, -height % STRIDE), (0, -width % STRIDE)))[None, None])
        return self._network.forward()[0, :, :height, :width].transpose(1, 2, 0)
