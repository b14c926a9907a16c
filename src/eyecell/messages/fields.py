"""Single fields, and the pairing of a message type with its two conversions."""

import array
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar, get_type_hints

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

T = TypeVar("T")

CDR_STAMP = struct.Struct("<4xiI")

Message = Any
"""An rclpy message, or a plain object or a rosbags message with the same fields. rosbags' are never filled in."""


def _one_way(*_: object) -> NoReturn:
    raise TypeError("eyecell converts this message type in the other direction only")


@dataclass(frozen=True)
class Codec(Generic[T]):
    type: str
    decode: Callable[[Message], T] = _one_way
    encode: Callable[[T, Message], None] = _one_way
    """Fills in everything but the header."""


def seconds(time: Message) -> float:
    return time.sec + time.nanosec / 1e9


def stamp_of(message: Message) -> float:
    return seconds(message.header.stamp)


def raw_stamp(data: bytes) -> float:
    """Returns the stamp of a serialised message that begins with a header."""
    whole, nanoseconds = CDR_STAMP.unpack_from(data)
    return whole + nanoseconds / 1e9


def set_time(time: Message, stamp: float) -> None:
    whole = math.floor(stamp)
    carry, time.nanosec = divmod(round((stamp - whole) * 1e9), 10**9)
    time.sec = whole + carry


def vector(field: Message) -> Array:
    return np.array([field.x, field.y, field.z])


def set_vector(field: Message, values: Array) -> None:
    field.x, field.y, field.z = values.tolist()


def pose(field: Message) -> Array:
    turn = field.orientation
    place = field.position
    return spatial.from_quaternion((place.x, place.y, place.z), (turn.x, turn.y, turn.z, turn.w))


def transform(field: Message) -> Array:
    turn = field.rotation
    return spatial.from_quaternion(vector(field.translation), (turn.x, turn.y, turn.z, turn.w))


def set_rotation(field: Message, matrix: Array) -> None:
    field.x, field.y, field.z, field.w = spatial.to_quaternion(matrix)


def set_pose(field: Message, matrix: Array) -> None:
    set_vector(field.position, matrix[:3, 3])
    set_rotation(field.orientation, matrix)


def shaped(field: Any, shape: tuple[int, ...], name: str) -> Array:
    """Returns a flat sequence as an array, without a copy."""
    values = np.asarray(field)
    if values.size != math.prod(map(int, shape)) or not values.size:
        raise InputError(f"{name} has {values.size} values, which does not fit the shape {shape}")
    return values.reshape(shape)


def doubles(values: Array) -> array.array:
    return array.array("d", np.asarray(values, float).tobytes())


def fill_bytes(field: array.array, values: Array) -> None:
    """Appends the values as bytes. That is many times faster than assigning, which checks each element."""
    field.frombytes(np.ascontiguousarray(values).data.cast("B"))


class Conversion(NamedTuple):
    """How one field is read and written. `fill` changes a nested message; without it, `write`'s result is assigned."""

    read: Callable[[Any], Any] = lambda value: value
    write: Callable[[Any], Any] = lambda value: value
    fill: Callable[[Message, Any], None] | None = None


VECTOR, POSE = Conversion(vector, fill=set_vector), Conversion(pose, fill=set_pose)
MATRIX = Conversion(lambda values: values.reshape(3, 3), np.ravel)


def field_by_field(kind: str, record: type[T], **special: Conversion) -> Codec[T]:
    """Returns the codec of a stamped dataclass whose other fields have the same names in the message."""
    plain: dict[Any, Conversion] = {float: Conversion(write=float), bool: Conversion(write=bool)}
    table = {name: plain.get(hint, Conversion()) for name, hint in get_type_hints(record).items() if name != "stamp"}
    table |= special

    def decode(message: Message) -> Any:
        # A field that a message of an older release lacks keeps its default.
        values = {name: how.read(getattr(message, name)) for name, how in table.items() if hasattr(message, name)}
        return record(**values, stamp=stamp_of(message))  # type: ignore[call-arg]

    def encode(value: Any, message: Message) -> None:
        for name, (_, write, fill) in table.items():
            if fill:
                fill(getattr(message, name), getattr(value, name))
            else:
                setattr(message, name, write(getattr(value, name)))

    return Codec(kind, decode, encode)
