"""Writes the source of a packing and an unpacking function for a message type, and compiles it."""

import re
import struct
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

from eyecell.messages.fields import Message
from eyecell.nodes.runtime.qos import interface_class

LITTLE_ENDIAN = b"\x00\x01\x00\x00"
"""What a message begins with. Its fields are aligned as if it began after this."""
CODES = {
    "boolean": "?", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float": "f", "double": "d",
}  # fmt: skip
FIELD_TYPE = re.compile(r"(sequence<)?([\w/]+)[^\[]*(?:\[(\d+)\])?")

Code = tuple[list[str], list[str]]
"""The lines that append a field to `parts`, and those that read it from `data`. Both move the offset `at`."""


class _Bytes:
    """Takes what `fields.fill_bytes` gives, without a copy."""

    view = memoryview(b"")

    def frombytes(self, view: memoryview) -> None:
        self.view = view


def plain_copy(value: Any) -> Any:
    """Returns a plain copy of a new rclpy message, or of one of its fields."""
    if _is_message(value):
        names = value.get_fields_and_field_types()
        return SimpleNamespace(**{name: plain_copy(getattr(value, name)) for name in names})
    return _Bytes() if getattr(value, "typecode", "") in ("b", "B") else value


def _is_message(value: object) -> bool:
    return hasattr(value, "get_fields_and_field_types")


def _leaves(message: Message, path: str) -> Iterator[tuple[str, str]]:
    """Yields the dotted path and the type of each field, in order, with nested messages opened."""
    for name, kind in message.get_fields_and_field_types().items():
        if _is_message(value := getattr(message, name)):
            yield from _leaves(value, f"{path}.{name}")
        else:
            yield f"{path}.{name}", kind


@cache
def compile_type(kind: Any) -> tuple[Callable[..., list[Any]], Callable[..., None]]:
    names: dict[str, Any] = {"np": np, "blank": plain_copy, "Bytes": _Bytes}
    write, read = _message_code(kind(), "message", names)
    source = ["def write(message, parts):", *_indented(["at = 4", *write, "return parts"])]
    source += ["def read(message, data):", *_indented(["at = 4", *read])]
    exec("\n".join(source), names)
    return names["write"], names["read"]


def _message_code(message: Message, path: str, names: dict[str, Any]) -> Code:
    pieces = []
    for is_number, leaves in groupby(_leaves(message, path), lambda leaf: leaf[1] in CODES):
        types = dict(leaves)
        if is_number:
            pieces.append(_numbers_code(list(types), "".join(CODES[kind] for kind in types.values()), names))
        else:
            pieces += [_field_code(*leaf, names) for leaf in types.items()]
    return [line for write, _ in pieces for line in write], [line for _, read in pieces for line in read]


def _numbers_code(paths: list[str], codes: str, names: dict[str, Any]) -> Code:
    """Returns the code for single numbers that follow one another."""
    names[table := f"layouts_{len(names)}"] = [_layout(codes, offset - 4) for offset in range(8)]
    choose, values, advance = f"layout = {table}[at % 8]", ", ".join(paths), "at += layout.size"
    return (
        [choose, f"parts.append(layout.pack({values}))", advance],
        [choose, f"{values}, = layout.unpack_from(data, at)", advance],
    )


def _field_code(path: str, kind: str, names: dict[str, Any]) -> Code:
    """Returns the code for a string, or an array or sequence of anything."""
    sequence, element, size = FIELD_TYPE.match(kind).groups()  # type: ignore[union-attr]
    if element not in (*CODES, "string") and "/" not in element:
        raise TypeError(f"no code is generated for a field of type {kind}")
    write_count, read_count = _numbers_code(["count"], "I", names)
    read_count.append("if count > len(data) - at: raise ValueError")
    if not (sequence or size):
        return (
            [f"text = {path}.encode()", "count = len(text) + 1", *write_count, "parts += text, b'\\0'", "at += count"],
            [*read_count, f"{path} = data[at : at + count - 1].decode(errors='replace')", "at += count"],
        )
    if not sequence:
        write_count, read_count = [f"assert count == {size}, '{path} has the wrong length'"], [f"count = {size}"]
    if element in CODES:
        return _array_code(path, np.dtype("<" + CODES[element]), (write_count, read_count), names)
    item = f"item_{len(names)}"
    if "/" in element:
        names[f"kind_{item}"] = nested = interface_class(element.replace("/", "/msg/"))
        write, read = _message_code(nested(), item, names)
        read.insert(0, f"{item} = blank(kind_{item}())")
    else:
        write, read = _field_code(item, element, names)
    return (
        [f"count = len({path})", *write_count, f"for {item} in {path}:", *_indented(write)],
        [*read_count, f"{path} = []", "for _ in range(count):", *_indented([*read, f"{path}.append({item})"])],
    )


def _array_code(path: str, dtype: np.dtype[Any], count: Code, names: dict[str, Any]) -> Code:
    """Numbers wider than a byte are copied, because compiled code expects them aligned."""
    names[name := f"dtype_{len(names)}"] = dtype
    width, values, copy = dtype.itemsize, f"np.ascontiguousarray({path}, {name})", ".copy()"
    if width == 1:
        values, copy = f"{path}.view if isinstance({path}, Bytes) else {values}", ""
    padding, advance = f"gap = (4 - at) % {width} if count else 0", f"at += gap + {width} * count"
    return (
        [f"values = {values}", "count = len(values)", *count[0], padding, "parts += bytes(gap), values", advance],
        [*count[1], padding, f"{path} = np.frombuffer(data, {name}, count, at + gap){copy}", advance],
    )


def _layout(codes: str, offset: int) -> struct.Struct:
    layout = "<"
    for code in codes:
        layout += f"{-(offset + struct.calcsize(layout)) % struct.calcsize(code)}x{code}"
    return struct.Struct(layout)


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
