"""Reads and writes image files."""

import io
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from eyecell.errors import InputError

MAX_SIDE = 8192
MAX_BYTES = 512 * 2**20


def read_image(path: Path) -> NDArray[np.uint8]:
    return decode_image(read_bytes(path, MAX_BYTES), str(path))


def read_depth(path: Path) -> NDArray[np.number]:
    """Reads a depth image, without scaling its values."""
    depth = _decode(read_bytes(path, MAX_BYTES), str(path))
    if depth.ndim != 2 or depth.itemsize == 1:
        raise InputError(f"{path} is not a depth image: it needs one channel of 16 bits or of floats")
    return depth


def decode_image(data: bytes, source: str) -> NDArray[np.uint8]:
    """Decodes an image to 8-bit BGR or grey."""
    return to_8_bits(_decode(data, source))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path} is larger than the limit of {max_bytes // 2**20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _decode(data: bytes, source: str) -> NDArray[np.number]:
    """Decodes an image. Pillow reads the header first, so that a huge image is rejected before it is unpacked."""
    try:
        with Image.open(io.BytesIO(data)) as header:
            check_size(*header.size, source)
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    except Image.DecompressionBombError:
        raise InputError(f"{source} is larger than the limit of {MAX_SIDE} pixels a side") from None
    except (OSError, ValueError, cv2.error):
        image = None
    if image is None:
        raise InputError(f"cannot read {source}: it is damaged or is not an image")
    return image


def check_size(width: int, height: int, source: str) -> None:
    if max(width, height) > MAX_SIDE:
        raise InputError(f"{source} is {width}x{height}; the limit is {MAX_SIDE} pixels a side")


def to_8_bits(image: NDArray[np.number]) -> NDArray[np.uint8]:
    """Scales an image to 8 bits. Few images use all their bits, so full scale is the next power of two."""
    if image.dtype == np.uint8:
        return image.view(np.uint8)
    image = np.nan_to_num(image, posinf=0, neginf=0)
    full_scale = 2.0 ** np.ceil(np.log2(max(float(image.max()), 1.0)))
    return cv2.convertScaleAbs(image, alpha=255 / full_scale)


def encode_image(image: NDArray[np.uint8], suffix: str = ".png") -> bytes:
    return cv2.imencode(suffix, image)[1].tobytes()
