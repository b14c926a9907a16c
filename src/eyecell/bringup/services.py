"""Calls a running cell's service. The call is its own process, because the message types need their environment."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping

from eyecell.bringup.domain import find_domain
from eyecell.bringup.interfaces import interface_environment
from eyecell.errors import GraphError


def call_service(name: str, kind: str, request: Mapping[str, object], announce: Callable[[str], None]) -> None:
    """`kind` is as in `std_srvs/srv/Trigger`. A refusal, or no answer, raises GraphError."""
    domain = find_domain()
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **os.environ, **interface_environment(announce)}
    result = subprocess.run(
        [sys.executable, "-m", "eyecell.nodes.client", name, kind, json.dumps(request)],
        env=environment | {"ROS_DOMAIN_ID": str(domain)},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        raise GraphError(result.stderr.strip().rpartition("\n")[2] or f"the call to {name} was cut short")
