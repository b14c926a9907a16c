"""The small U-Net that finds the lit field, the instruments, their shadows and the tip. training/train.py makes it."""

import threading
from pathlib import Path

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import LOGARITHM

WEIGHTS = Path(__file__).with_name("instrument_net.onnx")
SIDE, STRIDE = 192, 4
"""The side of the network's square input, and the side of one output cell, px."""
FIELD, INSTRUMENT, SHADOW, TIP = range(4)
"""The output channels. The first three are log-odds. TIP's cells share one softmax with "no tip", whose logit is 0."""
_OPPONENT_COLOURS = np.array([[1, 1, 1], [-1.5, 0, 1.5], [-1.5, 3, -1.5]], np.float32) / 3
_DETAIL_GAIN = 25.0
_thread_local = threading.local()
"""Each thread loads its own network, because an OpenCV network is not thread-safe."""


def describe(image: Array) -> Array:
    """Returns the network's input for a BGR image, (4, height, width). The camera's gain and tint do not change it.

    The channels are brightness, and the local contrast of brightness and of two colour differences.
    """
    logs = cv2.transform(cv2.LUT(image, LOGARITHM), _OPPONENT_COLOURS)
    small = cv2.resize(logs, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    detail = _DETAIL_GAIN * (logs - cv2.resize(cv2.GaussianBlur(small, (7, 7), 1.5), image.shape[1::-1]))
    detail /= np.sqrt(1 + np.abs(detail))
    bright = np.sort(small[::2, ::2, 0], axis=None)[-small[..., 0].size // 40]
    return np.stack([2 * (logs[..., 0] - bright) + 1, *cv2.split(detail)])


def run_network(image: Array) -> Array:
    """Returns the four outputs for a BGR image of up to SIDE by SIDE, which the lit field should roughly fill."""
    if not hasattr(_thread_local, "network"):
        _thread_local.network = cv2.dnn.readNetFromONNX(np.frombuffer(WEIGHTS.read_bytes(), np.uint8))
    _thread_local.network.setInput(describe(image)[None])
    return _thread_local.network.forward()[0]
