"""A client for OpenIGTLink's IMAGE messages, in versions 1 to 3 of the protocol. It ignores other messages."""

import struct

import numpy as np

from eyecell.devices.link import Link
from eyecell.errors import DeviceError, InputError
from eyecell.files.volumes.formats import Stored
from eyecell.files.volumes.limits import MAX_VOXELS

HEADER = struct.Struct(">H12s20sIIQQ")
"""Message header: version, type, device, time, body size, and a CRC that is not checked because TCP has its own."""
IMAGE = struct.Struct(">HBBBB3H12f6H")
"""Image header: version, components, scalar type, byte order, handedness, size, axes and centre in mm, subvolume."""
SCALARS = {2: "i1", 3: "u1", 4: "i2", 5: "u2", 6: "i4", 7: "u4", 10: "f4", 11: "f8"}
MAX_BODY = 2 * MAX_VOXELS + 2**20


class IgtlClient:
    def __init__(self, host: str, port: int, timeout: float, device: str = "") -> None:
        """With a `device`, only the images of that name are read."""
        self._link, self._device = Link(host, port, timeout, "scanner"), device

    def read(self) -> Stored | None:
        """Returns the next image, or None if none arrives soon. The connection stays usable after an InputError."""
        if (message := self._link.read(_take_message)) is None:
            return None
        version, kind, device = HEADER.unpack_from(message)[:3]
        if _text(kind) != "IMAGE" or self._device not in ("", _text(device)):
            return None
        body = memoryview(message)[HEADER.size :]
        return parse_image(body[int.from_bytes(body[:2], "big") :] if version > 1 else body)

    def close(self) -> None:
        self._link.close()


def _take_message(buffer: bytearray) -> bytes | None:
    if len(buffer) < HEADER.size:
        return None
    version, *_, size, _ = HEADER.unpack_from(buffer)
    if not 1 <= version <= 3:
        raise DeviceError("the scanner does not speak OpenIGTLink")
    if size > MAX_BODY:
        raise DeviceError(f"the scanner announces a message of {size} bytes; the limit is {MAX_BODY}")
    if len(buffer) < HEADER.size + size:
        return None
    message = bytes(memoryview(buffer)[: HEADER.size + size])
    del buffer[: len(message)]
    return message


def parse_image(content: memoryview) -> Stored:
    if len(content) < IMAGE.size:
        raise InputError("an IMAGE message is shorter than its header")
    _, components, scalar, byte_order, _, *numbers = IMAGE.unpack_from(content)
    size, steps, subvolume = numbers[:3], np.reshape(numbers[3:12], (3, 3)), numbers[15:]
    if scalar not in SCALARS or components not in (1, 3, 4):
        raise InputError(f"an IMAGE message has {components} components of scalar type {scalar}")
    if subvolume != [0, 0, 0, *size]:
        raise InputError("an IMAGE message holds only a part of its volume")
    dtype, count = np.dtype((">" if byte_order == 1 else "<") + SCALARS[scalar]), components * int(np.prod(size))
    if len(content) < IMAGE.size + count * dtype.itemsize:
        raise InputError(f"an IMAGE message has too few bytes for {size[0]} x {size[1]} x {size[2]} voxels")
    values = np.frombuffer(content, dtype, count, IMAGE.size).reshape(*size[::-1], components)[..., components // 3]
    return Stored(values, "yzx", tuple(1e-3 * np.linalg.norm(steps, axis=1)[::-1]))


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace")
