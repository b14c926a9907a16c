import os
from pathlib import Path

import pytest
from hypothesis import settings

from eyecell.control.safety import rules
from eyecell.files.tool import load_tool
from eyecell.robots.catalogue import RobotSettings, load_robot

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Tests run side by side, so a pool of threads in each would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("ROS_DOMAIN_ID", None)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--without-rule", help="Take a safety rule out, to see that a test then fails.")


def pytest_configure(config):
    for group in rules.ALL:
        group[:] = [rule for rule in group if rule.name != config.getoption("--without-rule")]


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    """A node with a real device stores its pivot or tare there."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(scope="session")
def robot():
    return load_robot(RobotSettings())


@pytest.fixture(scope="session")
def tool():
    return load_tool()


@pytest.fixture(scope="session")
def data():
    if "EYECELL_DATA" not in os.environ:
        pytest.skip("EYECELL_DATA does not name a folder of evaluation data")
    return Path(os.environ["EYECELL_DATA"])


@pytest.fixture(scope="session")
def ros_environment():
    """The environment of a process that can use the cell's messages. Builds them if need be."""
    from eyecell.bringup.interfaces import interface_environment

    return os.environ | interface_environment(print)
