"""Decodes images to 8-bit BGR or grey, with any `step` and byte order."""

import cv2
import numpy as np

from eyecell.errors import InputError
from eyecell.files.images import check_size, decode_image, to_8_bits
from eyecell.geometry.spatial import Array
from eyecell.messages.fields import Message, shaped

ENCODINGS: dict[str, tuple[str, int, int | None]] = {
    "bgr8": ("u1", 3, None),
    "8UC3": ("u1", 3, None),
    "rgb8": ("u1", 3, cv2.COLOR_RGB2BGR),
    "bgra8": ("u1", 4, cv2.COLOR_BGRA2BGR),
    "rgba8": ("u1", 4, cv2.COLOR_RGBA2BGR),
    "mono8": ("u1", 1, None),
    "8UC1": ("u1", 1, None),
    "mono16": ("u2", 1, None),
    "bgr16": ("u2", 3, None),
    "rgb16": ("u2", 3, cv2.COLOR_RGB2BGR),
    "bayer_rggb8": ("u1", 1, cv2.COLOR_BayerRGGB2BGR),
    "bayer_bggr8": ("u1", 1, cv2.COLOR_BayerBGGR2BGR),
    "bayer_gbrg8": ("u1", 1, cv2.COLOR_BayerGBRG2BGR),
    "bayer_grbg8": ("u1", 1, cv2.COLOR_BayerGRBG2BGR),
    "yuv422": ("u1", 2, cv2.COLOR_YUV2BGR_UYVY),
    "uyvy": ("u1", 2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": ("u1", 2, cv2.COLOR_YUV2BGR_YUY2),
    "yuyv": ("u1", 2, cv2.COLOR_YUV2BGR_YUY2),
}
"""Each encoding's sample type, channels, and conversion to BGR."""
DEPTH_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}


def pixels(message: Message) -> Array:
    """Returns the pixels of an Image or a CompressedImage."""
    if not hasattr(message, "encoding"):
        return decode_image(bytes(message.data), "a compressed image")
    if message.encoding not in ENCODINGS:
        raise InputError(f"the image encoding {message.encoding!r} is not one of {', '.join(ENCODINGS)}")
    sample, channels, conversion = ENCODINGS[message.encoding]
    image = _samples(message, sample, channels)
    if conversion is not None:
        return to_8_bits(cv2.cvtColor(image, conversion))
    return to_8_bits(image[..., 0] if channels == 1 else image)


def depths(message: Message) -> Array:
    """Returns the values of a depth Image, without changing their unit."""
    if message.encoding not in DEPTH_ENCODINGS:
        raise InputError(f"the depth encoding {message.encoding!r} is not one of {', '.join(DEPTH_ENCODINGS)}")
    return _samples(message, DEPTH_ENCODINGS[message.encoding], 1)[..., 0]


def _samples(message: Message, sample: str, channels: int) -> Array:
    check_size(message.width, message.height, "an image")
    dtype = np.dtype((">" if message.is_bigendian else "<") + sample)
    row_bytes = message.width * channels * dtype.itemsize
    if not 0 < row_bytes <= message.step or (channels == 2 and message.width % 2):
        raise InputError(f"a {message.encoding} image cannot be {message.width} wide with rows of {message.step} bytes")
    rows = shaped(message.data, (message.height, message.step), "an image")[:, :row_bytes]
    return np.ascontiguousarray(rows).view(dtype).astype(sample, copy=False).reshape(message.height, -1, channels)
