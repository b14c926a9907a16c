"""Talks to a running cell. Each exchange is its own process, because the message types need their environment."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from typing import Any

from eyecell.bringup.domain import find_domain
from eyecell.bringup.interfaces import interface_environment
from eyecell.errors import GraphError


def call_service(name: str, kind: str, request: Mapping[str, object], announce: Callable[[str], None]) -> None:
    """Calls a service whose type is named as in `std_srvs/srv/Trigger`. A refusal or no answer raises GraphError."""
    _run_in_domain(["eyecell.nodes.runtime.client", name, kind, json.dumps(request)], f"the call to {name}", announce)


def probe_cell(announce: Callable[[str], None]) -> dict[str, Any]:
    """Returns what nodes/runtime/probe.py finds."""
    output = _run_in_domain(["eyecell.nodes.runtime.probe"], "listening to the cell", announce)
    return json.loads(output.splitlines()[-1])


def _run_in_domain(arguments: list[str], what: str, announce: Callable[[str], None]) -> str:
    domain = find_domain()
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **os.environ, **interface_environment(announce)}
    command = [sys.executable, "-m", *arguments]
    result = subprocess.run(command, env=environment | {"ROS_DOMAIN_ID": str(domain)}, capture_output=True, text=True)
    if result.returncode:
        raise GraphError(result.stderr.strip().rpartition("\n")[2] or f"{what} was cut short")
    return result.stdout
