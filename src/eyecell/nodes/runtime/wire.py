"""Turns messages into CDR bytes and back, by generated code where that works, and else through rclpy.

docs/architecture.md says what the generated code buys. EYECELL_PLAIN_RCLPY=1 turns it off, and with it the one use of
rclpy's internals for speed, in polling.py.
"""

import contextlib
import os
import struct
from typing import Any

from rclpy.publisher import Publisher
from rclpy.serialization import deserialize_message, serialize_message

from eyecell.errors import InputError
from eyecell.messages.fields import Message
from eyecell.nodes.runtime import generated_wire

PLAIN_RCLPY = os.environ.get("EYECELL_PLAIN_RCLPY", "") not in ("", "0")
ADDED_FIELDS = {"NeedleState": b"\x01" + bytes(15)}
"""The defaults of the fields that a type has gained at its end. They are read only if a message stops short of them."""


class Wire:
    """Packs and unpacks one message type, with rclpy's public functions."""

    def __init__(self, kind: Any) -> None:
        self._kind, self._added = kind, ADDED_FIELDS.get(kind.__name__, b"")

    def blank(self) -> Message:
        """Returns a message to fill in and publish."""
        return self._kind()

    def pack(self, message: Message) -> bytes:
        return serialize_message(message)

    def publish(self, publisher: Publisher, message: Message) -> None:
        # Not `pack`: rclpy's bytes can end in unused memory, and readers of a bag refuse such a message.
        publisher.publish(message)

    def unpack(self, data: bytes) -> Message:
        try:
            return self._read(data + self._added if self._added else data)
        except (struct.error, ValueError, RuntimeError):
            raise InputError("its bytes are damaged") from None

    def _read(self, data: bytes) -> Message:
        return deserialize_message(data, self._kind)


class GeneratedWire(Wire):
    """`blank` and `unpack` return the same plain object each time. Its arrays are new; those of bytes are read-only."""

    def __init__(self, kind: Any) -> None:
        super().__init__(kind)
        self._message = generated_wire.plain_copy(kind())
        self._write_fields, self._read_fields = generated_wire.compile_type(kind)

    def blank(self) -> Message:
        return self._message

    def pack(self, message: Message) -> bytes:
        return b"".join(self._write_fields(message, [generated_wire.LITTLE_ENDIAN]))

    def publish(self, publisher: Publisher, message: Message) -> None:
        publisher.publish(self.pack(message))

    def _read(self, data: bytes) -> Message:
        if data[:2] != generated_wire.LITTLE_ENDIAN[:2]:
            return super()._read(data)
        self._read_fields(self._message, data)
        return self._message


def create_wire(kind: Any) -> Wire:
    """Returns the generated wire if rclpy can read what it packs, and else the plain one."""
    if not PLAIN_RCLPY:
        with contextlib.suppress(Exception):  # Another rclpy may describe or encode its messages in any other way.
            wire = GeneratedWire(kind)
            if deserialize_message(wire.pack(kind()), kind) == kind():
                return wire
    return Wire(kind)
