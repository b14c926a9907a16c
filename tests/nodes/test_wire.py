"""eyecell's own packing of messages, against rclpy's. It runs in a process that can import the built messages."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.graph


@pytest.mark.parametrize("check", ["agrees_with_rclpy", "survives_damage"])
def test_every_topics_type(check, ros_environment):
    command = [sys.executable, "-m", "support.wire_checks", check]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], env=ros_environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 500
