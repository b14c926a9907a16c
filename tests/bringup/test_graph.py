import importlib.util
import json
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from eyecell.bringup import interfaces, plan
from eyecell.bringup.domain import claim_domain
from eyecell.bringup.graph import describe_graph
from eyecell.cell import load_settings
from eyecell.core.resources import share_dir
from eyecell.errors import GraphError, SettingsError, SetupError
from support.runs import PATIENCE, read_bag


def graph(**changes):
    return {node.name: node for node in describe_graph(load_settings(None, changes.items()), Path("out"), {})}


def test_swapping_a_device_adds_its_driver_and_nothing_else():
    simulated = set(graph())
    assert set(graph(camera="0")) - simulated == {"microscope_camera"}
    assert set(graph(fbg="sm130://127.0.0.1:1852")) - simulated == {"fbg_interrogator"}
    assert set(graph(camera="external", oct="external", fbg="external")) == simulated


def test_with_a_real_arm_the_cell_is_on_the_wall_clock_and_simulates_only_what_is_left():
    assert not any(node.parameters["use_sim_time"] for node in graph(arm="ros2_control").values())
    assert "sim" not in graph(arm="ros2_control", camera="0", oct="external", fbg="external")
    assert set(graph(robot="sher")) == set(graph(robot="micron")) == set(graph())


def test_the_simulator_does_not_wait_for_readers_of_real_devices():
    followers = graph(camera="0", fbg="emulator")["sim"].parameters["followers"].split(",")
    assert {"vessel_slam=", "force_estimator=fbg", "procedure=arm"} <= set(followers)


def test_the_simulator_waits_for_files_that_are_played_and_for_their_readers():
    followers = set(graph(scenario="teleop", camera="a.mp4", oct="scans")["sim"].parameters["followers"].split(","))
    assert {"microscope_camera=clock", "vessel_slam=camera", "tip_detector=camera"} <= followers
    assert {"oct_scanner=clock", "oct_needle_tracker=oct"} <= followers


def test_colcon_installs_an_executable_for_every_node():
    listed = re.search(r"foreach\(node IN ITEMS([^)]*)\)", (share_dir() / "CMakeLists.txt").read_text())[1].split()
    cell = graph(camera="0", fbg="emulator", arm="ros2_control", oct="a.npy", wide_camera="external")
    assert set(listed) == {*cell, *graph(scenario="mosaic"), *graph(scenario="dense_slam", view="true"), "player"}


def test_discovery_stays_on_localhost_although_the_shell_says_subnet(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    assert {node.environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] for node in graph().values()} == {"LOCALHOST"}


def test_a_claimed_or_occupied_domain_is_passed_over():
    with claim_domain() as first, claim_domain() as second:
        assert first != second
    with socket.socket(type=socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7410 + 250 * first))
        with claim_domain() as domain:
            assert domain != first


def test_a_chosen_domain_is_used_once(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "18")
    with claim_domain() as domain, pytest.raises(GraphError, match="another eyecell run"), claim_domain():
        pass
    assert domain == 18
    monkeypatch.setenv("ROS_DOMAIN_ID", "233")
    with pytest.raises(SettingsError, match="from 0 to 232"), claim_domain():
        pass


def test_the_plan_for_a_launch_file_carries_an_error_and_makes_no_folder(tmp_path, capsys):
    plan.main([f"out={tmp_path / 'out'}", "camera=missing.mp4"])
    assert "missing.mp4" in json.loads(capsys.readouterr().out)["error"]
    assert not (tmp_path / "out").exists()


def test_a_missing_compiler_is_named_with_its_package(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(SetupError, match=r"no-such-compiler.*build-essential"):
        interfaces._check_toolchain()


def test_set_up_says_which_python_to_install(tmp_path):
    result = subprocess.run(
        ["sh", share_dir() / "scripts/setup.sh", "no-such-python"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 1
    assert "Python 3.10 to 3.13 is needed" in result.stderr


@pytest.mark.graph
@pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and importlib.util.find_spec("eyecell_ros") and shutil.which("ros2")),
    reason="needs launch_ros and a sourced colcon build",
)
def test_ros2_launch_runs_the_cell(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "17")
    command = ["ros2", "launch", "eyecell_ros", "sim.launch.py", "duration:=1", "fbg:=emulator", f"out:={tmp_path}"]
    assert subprocess.run(command, timeout=PATIENCE).returncode == 0
    assert len(read_bag(tmp_path / "bag", "/tip/pose")["/tip/pose"]) == 100
