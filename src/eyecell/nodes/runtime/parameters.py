"""Settings as read-only ROS parameters."""

import json
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from eyecell.cell import CellSettings, load_settings
from eyecell.files.settings_file import parse_assignment
from eyecell.settings import walk

Parameter = tuple[str, Any, str]
"""A name, a default and a description."""

COMMON_PARAMETERS = (
    ("settings", "", "A cell file, which the other parameters override."),
    ("peers", "", "The nodes that the simulator waits for, separated by commas. Set by the launcher."),
    ("awaited", True, "False if another node's answer tells the simulator that this one is done. Set by the launcher."),
)


def declare(node: Node, name: str, value: Any, description: str) -> None:
    descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
    # ROS has no lists of lists, so one is shown as text, in the form that it is also given in.
    nested = isinstance(value, list) and any(isinstance(item, list) for item in value)
    node.declare_parameter(name, json.dumps(value) if nested else value, descriptor)


def _is_nested(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("[[")


def declare_settings(node: Node, sections: tuple[str, ...], extra: tuple[Parameter, ...]) -> CellSettings:
    """Declares `extra` and the keys of `sections`. A key of any other section may be given too, and is checked."""
    for parameter in (*COMMON_PARAMETERS, *extra):
        declare(node, *parameter)
    file = node.get_parameter("settings").value
    # rclpy offers no public list of the overrides that were not declared, and a typo must not pass in silence.
    given = {
        name: parse_assignment(f"{name}={override.value}")[1] if _is_nested(override.value) else override.value
        for name, override in node._parameter_overrides.items()
        if not node.has_parameter(name) and not name.startswith("qos_overrides.")
    }
    settings = load_settings(Path(file) if file else None, given.items())
    for key, value, field in walk(settings, only=sections):
        declare(node, key, value, field.description or "")
    return settings
