"""Turns the graph into launch_ros actions. It imports no library that `ros2 launch` itself does not."""

import atexit
import json
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from eyecell.bringup.domain import claim_domain
from eyecell.bringup.shared_memory import remove_abandoned
from eyecell.errors import GraphError
from launch import LaunchContext, LaunchDescription

PACKAGE = "eyecell_ros"

_claims = ExitStack()
"""The claim on the DDS domain, which is held until the launch process exits."""


def describe_launch(arguments: Mapping[str, str], required: Sequence[str] = (), **fixed: str) -> LaunchDescription:
    """Returns a launch description. `arguments` maps names to help texts; one left empty changes no setting.

    `fixed` are settings that the launch file itself makes.
    """
    declarations = [
        DeclareLaunchArgument(name, default_value=None if name in required else "", description=text)
        for name, text in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=partial(_start, arguments, fixed))])


def _start(declared: Mapping[str, str], fixed: Mapping[str, str], context: LaunchContext) -> list[Any]:
    given = {name: value for name, value in context.launch_configurations.items() if value and isinstance(value, str)}
    ours = [f"{name}={value}" for name, value in given.items() if name in declared or "." in name]
    ours += [f"{name}={value}" for name, value in fixed.items()]
    # A launch file that includes this one may have arguments of its own, so these are not an error.
    typed = (argument.partition(":=")[0] for argument in context.argv)
    ignored = [name for name in typed if name not in declared and "." not in name]
    # As in any launch, the domain is the shell's, so that rviz2 sees the cell. A second cell in it is refused.
    _claims.enter_context(claim_domain(default="0"))
    atexit.register(remove_abandoned)
    planner = ExecutableInPackage("plan_run", PACKAGE).perform(context)
    result = subprocess.run([planner, *ours], stdout=subprocess.PIPE, text=True)
    if result.returncode:
        raise GraphError("eyecell could not start; install its libraries in the Python that colcon built with")
    plan = json.loads(result.stdout)
    if "error" in plan:
        raise GraphError(plan["error"])
    notes = [f"eyecell has no argument {name!r} and ignores it" for name in ignored] + [f"recording into {plan['out']}"]
    return [*(LogInfo(msg=note) for note in notes), *map(_node, plan["nodes"])]


def _node(spec: dict[str, Any]) -> Node:
    parameters = {
        name: ParameterValue(value, value_type=list[str] if isinstance(value, list) else type(value))
        for name, value in spec["parameters"].items()
    }
    return Node(
        package=PACKAGE,
        executable=spec["name"],
        name=spec["alias"] or None,
        parameters=[parameters],
        additional_env=spec["environment"],
        output="screen",
        on_exit=partial(_on_exit, spec),
    )


def _on_exit(spec: dict[str, Any], event: Any, context: LaunchContext) -> list[Any]:
    if "bag" in spec["parameters"] and event.returncode < 0:
        subprocess.run([ExecutableInPackage("eyecell", PACKAGE).perform(context), "repair", spec["parameters"]["bag"]])
    if context.is_shutdown:
        return []
    if event.returncode == 0 and spec["ends_run"]:
        return [Shutdown(reason=f"{spec['name']} has finished")]
    # An exception ends the launch too, and unlike Shutdown it gives a non-zero exit status.
    raise GraphError(f"{spec['name']} exited with status {event.returncode}, so the cell stops")
