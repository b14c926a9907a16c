"""A careless user, and nodes that restart, on the live graph."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from eyecell.bringup.domain import claim_domain
from eyecell.bringup.launcher import Graph
from eyecell.bringup.plan import plan_run
from eyecell.bringup.process import NodeProcess
from eyecell.cell import load_settings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.scores.harm import drag_in_retina
from eyecell.messages import topics
from support.runs import PATIENCE, LiveRun

pytestmark = pytest.mark.graph

JOLT = """
import rclpy
from std_srvs.srv import Trigger

rclpy.init()
node = rclpy.create_node("patient")
assert (jolt := node.create_client(Trigger, "/sim/jolt")).wait_for_service(60)
rclpy.spin_until_future_complete(node, jolt.call_async(Trigger.Request()))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory, ros_environment):
    """Unlike a launcher, this goes on when a node is killed."""
    changes = {"scenario": "teleop", "camera": "external", "oct": "external"}
    changes["sim"] = {"leave_behind": True, "patience": 2.0, "eye.turn": 0}
    out, specs = plan_run(load_settings(None, changes.items()), tmp_path_factory.mktemp("misuse"), False, print)
    with claim_domain() as domain, Graph(out / "nodes.log", lambda *_: None) as graph:
        graph.nodes.extend(NodeProcess(spec, domain) for spec in specs)
        command = [sys.executable, Path(__file__).parents[1] / "support/careless_client.py"]
        environment = ros_environment | {"ROS_DOMAIN_ID": str(domain)}
        with subprocess.Popen(
            command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as user:
            while (line := user.stdout.readline()).startswith("restart"):
                old = next(node for node in graph.nodes if node.spec.name == line.split()[1])
                old.child.kill()
                graph.nodes.insert(1, NodeProcess(old.spec, domain))
                print(file=user.stdin, flush=True)
        graph.read_logs()
    return json.loads(line) | {"log": (out / "nodes.log").read_text(encoding="utf-8")}


def test_another_nodes_setpoints_move_no_arm_that_is_disabled_or_stopped(seen):
    assert max(seen["setpoints_while_disabled"], seen["setpoints_after_stop"]) < 2e-6
    assert "refused a setpoint on /robot/servo_jp: the robot is DISABLED" in seen["log"]


def test_an_enable_and_a_goal_from_an_hour_ago_are_refused(seen):
    assert (seen["after_stale_enable"], seen["stale_goal"] < 2e-6) == ("DISABLED", True)
    assert "the enable command is stale" in seen["log"]


def test_a_tare_under_load_is_refused_with_the_reason_and_the_old_one_outlives_its_node(seen):
    assert seen["load"] > 0.008
    assert (seen["tare"][0], "the shaft is loaded" in seen["tare"][1]) == (False, True)
    assert (seen["reset_tare"][0], "a pivot is set" in seen["reset_tare"][1]) == (False, True)
    assert seen["force_error_after_restart"] < 0.003


def test_a_restarted_controller_knows_its_pivot_and_draws_the_needle_out(seen):
    assert (seen["after_restart"], seen["free"][0], seen["retract"][0]) == (["FAULT", "rcm"], False, True)
    assert seen["insertion_depth"] < 0


@pytest.mark.slow
def test_a_jolt_during_the_hold_drags_the_needle_by_under_200_um(tmp_path, ros_environment):
    with LiveRun(tmp_path, "procedure.hold_time:=60", "sim.camera.rate:=15") as run:
        run.wait_for("hold")
        environment = ros_environment | {"ROS_DOMAIN_ID": run.domain}
        subprocess.run([sys.executable, "-c", JOLT], env=environment, check=True, timeout=PATIENCE)
        assert run.finish() == 1
    assert "Outcome: gave up: the eye moved suddenly" in run.output
    log = RunLog.from_bag(tmp_path / "bag")
    hold = next(status.stamp for status in log[topics.PROCEDURE_STATUS] if status.phase == "hold")
    assert 50e-6 < drag_in_retina(log, hold) < 200e-6
    (tmp_path / "bag/bag.mcap").unlink()
