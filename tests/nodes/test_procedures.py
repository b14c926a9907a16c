"""Micron's procedures on the live graph."""

import json
import subprocess
import sys

import pytest

from support.runs import PATIENCE, LiveRun, read_bag

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]

QUICK = ["sim.camera.rate:=15", "sim.eye.turn:=0"]
CLICK = """
import rclpy
from geometry_msgs.msg import PointStamped
from std_srvs.srv import Trigger

rclpy.init(args=["client", "--ros-args", "--disable-external-lib-logs"])
node, click = rclpy.create_node("client"), PointStamped()
click.header.frame_id, click.point.x, click.point.y = "retina", -2.2e-3, 0.0
publisher = node.create_publisher(PointStamped, "/clicked_point", 1)
start = node.create_client(Trigger, "/procedure/start")
while publisher.get_subscription_count() < 2 or not start.wait_for_service(0.1):
    rclpy.spin_once(node, timeout_sec=0.1)
publisher.publish(click)
rclpy.spin_until_future_complete(node, answer := start.call_async(Trigger.Request()))
assert answer.result().success
"""


@pytest.mark.slow
def test_a_vessel_is_traced_four_times_better_than_by_hand(tmp_path):
    with LiveRun(tmp_path / "out", "tracing", "tracing.length:=1.5e-3", *QUICK) as run:
        assert run.finish() == 0, run.output
    assert json.loads((run.out / "metrics.json").read_text())["error_ratio"] < 0.25
    (run.out / "bag/bag.mcap").unlink()


@pytest.mark.slow
def test_a_clicked_pattern_is_started_over_ros_and_burnt_clear_of_vessels(tmp_path, ros_environment):
    with LiveRun(
        tmp_path / "out", "photocoagulation", "laser.radius:=0.5e-3", "procedure.auto_start:=false", *QUICK
    ) as run:
        run.wait_for("ready")
        environment = ros_environment | {"ROS_DOMAIN_ID": run.domain}
        subprocess.run([sys.executable, "-c", CLICK], env=environment, check=True, timeout=PATIENCE)
        assert run.finish() == 0, run.output
    metrics, plan = json.loads((run.out / "metrics.json").read_text()), read_bag(run.out / "bag", "/procedure/plan")
    last = plan["/procedure/plan"][-1]
    assert last.places.reshape(-1, 2).mean(axis=0) == pytest.approx([-2.2e-3, 0], abs=0.1e-3)
    assert metrics["burns"] == sum(last.states == last.DONE) >= 3
    assert metrics["error_ratio"] < 0.25
    assert metrics["vessel_gap_min_um"] > 100
    assert "On the retina" in (run.out / "report.html").read_text(encoding="utf-8")
    (run.out / "bag/bag.mcap").unlink()
