"""Reads settings from versioned YAML files, and from `key=value` text."""

from pathlib import Path
from typing import Any

from eyecell.errors import SettingsError
from eyecell.files.text import FORMAT_VERSION, parse_yaml, read_yaml
from eyecell.settings import S, short_repr, validate


def read_versioned(path: Path) -> dict[str, Any]:
    """Reads a settings or calibration file, and checks and removes its `version` key, whose default is 1."""
    return without_version(read_yaml(path), path)


def without_version(content: dict[str, Any], path: Path) -> dict[str, Any]:
    version = content.pop("version", 1)
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise SettingsError(f"{path} has format version {short_repr(version)}; this eyecell reads {FORMAT_VERSION}")
    return content


def load_file(model: type[S], path: Path) -> S:
    """Reads a file that gives every required field of `model`, such as a robot's dimensions."""
    return validate(model, read_versioned(path), str(path))


def parse_assignment(text: str) -> tuple[str, Any]:
    """Splits `key=value`. The value stays text for its field to convert, unless it is a [list]."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise SettingsError(f"a setting is written key=value, not {short_repr(text)}")
    return key, parse_yaml(value, key) if value.startswith("[") else value
