"""Reads users' text files, and reads and writes YAML."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from eyecell.errors import InputError

MAX_YAML_BYTES = 256 * 1024
MAX_LINE = 65536
FORMAT_VERSION = 1
"""The format version of settings and calibration files."""
UNDECODED = "\N{REPLACEMENT CHARACTER}"
COMMENT = re.compile(r"^\s*#.*|\s#[^\"']*$")
"""A YAML comment. A `#` with a quote after it may lie inside a value, so it does not count."""
PASTED_SPACES = re.compile(r"(?:^|(?<=:))[ \N{NO-BREAK SPACE}]+", re.MULTILINE)
"""Indents and gaps after keys, where text copied from a web page has no-break spaces."""


def read_text(path: Path, max_bytes: int) -> str:
    """Reads UTF-8, or UTF-16 with a byte-order mark, with any line ending. Invalid bytes become UNDECODED."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 1024} KiB")
    return _require_text(data.decode(_encoding(data), errors="replace"), path).replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path) -> Iterator[str]:
    """Yields the lines of a file of any size, decoded as in `read_text`."""
    try:
        with path.open("rb") as file, io.TextIOWrapper(file, _encoding(file.peek(2)), "replace") as text:
            while line := _require_text(text.readline(MAX_LINE + 1), path):
                if len(line) > MAX_LINE:
                    raise InputError(f"{path} has a line of more than {MAX_LINE} characters")
                yield line.rstrip("\n\x1a")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def exceeds_lines(path: Path, limit: int, start: str) -> bool:
    """Returns whether more than `limit` lines begin with the pattern `start`. It is much faster than parsing them."""
    beginning = re.compile(rf"\n[ \t]*{start}")
    with contextlib.suppress(OSError):  # `read_lines` names the cause.
        if not path.is_file():  # A pipe can be read only once.
            return False
        with path.open("rb") as file, io.TextIOWrapper(file, _encoding(file.peek(2)), "replace") as text:
            while (block := text.read(2**20) + text.readline(MAX_LINE)).endswith("\n"):
                if (limit := limit - len(beginning.findall("\n" + block))) < 0:
                    return True
    return False


def _encoding(start: bytes) -> str:
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _require_text(text: str, path: Path) -> str:
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save the file as UTF-8")
    return text


def parse_yaml(text: str, source: str) -> Any:
    """Parses YAML 1.2, in which `1e-3` is a number and a repeated key is an error."""
    try:
        return YAML(typ="safe", pure=True).load(text)
    except MarkedYAMLError as error:
        place = f"{source}, line {error.problem_mark.line + 1}" if error.problem_mark else source
        raise InputError(f"{place}: not valid YAML: {_one_line(error.problem)}") from None
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source}: not valid YAML: {_one_line(error)}") from None


def read_yaml(path: Path) -> dict[Any, Any]:
    """Reads a YAML mapping. An empty file gives an empty mapping."""
    text = read_text(path, MAX_YAML_BYTES)
    # Legacy code pages cannot be detected reliably, so their characters are allowed only in comments.
    for number, line in enumerate(text.split("\n"), start=1):
        if UNDECODED in COMMENT.sub("", line):
            raise InputError(f"{path}, line {number}: not UTF-8 text; save the file as UTF-8")
    content = parse_yaml(PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), text), str(path))
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path} must hold `key: value` lines")
    return content or {}


def format_yaml(content: Any) -> str:
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 120
    yaml.dump(content, stream)
    return stream.getvalue()


def format_versioned(content: Mapping[str, Any]) -> str:
    return format_yaml({"version": FORMAT_VERSION, **content})


def _one_line(problem: object) -> str:
    return " ".join(str(problem).split())[:200]
