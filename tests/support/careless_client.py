"""A careless user's rclpy program, for the `teleop` scenario. It prints what it saw as JSON.

To have a node restarted it prints `restart NAME`, and waits for a line.
"""

import json
import time

import numpy as np
import rclpy
from eyecell_ros.msg import ControlStatus, StringStamped, ToolForces, Truth
from eyecell_ros.srv import SetMode
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

TROCAR, AXIS = np.array([0.0088, 0.0, 0.00816]), np.array([-0.5, 0.0, -0.866])

rclpy.init()
node = rclpy.create_node("user")
latest, seen = {}, {}
for kind, topic in (
    (JointState, "/robot/measured_js"),
    (PoseStamped, "/robot/measured_cp"),
    (ControlStatus, "/robot/control_status"),
    (ToolForces, "/tool/forces"),
    (Truth, "/sim/truth/state"),
):
    node.create_subscription(kind, topic, lambda message, kind=kind: latest.update({kind: message}), 1)
words = node.create_publisher(StringStamped, "/robot/state_command", 10)
goals = node.create_publisher(PoseStamped, "/robot/move_cp", 10)
setpoints = node.create_publisher(JointState, "/robot/servo_jp", 10)


def now(kind=JointState):
    return latest[kind].header.stamp.sec + latest[kind].header.stamp.nanosec / 1e9


def spin_until(condition, act=lambda: None):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, (seen, latest.get(ControlStatus))
        act()
        rclpy.spin_once(node, timeout_sec=0.02)


def wait(seconds, act=lambda: None):
    end = now() + seconds
    spin_until(lambda: now() > end, act)


def call(name, kind=Trigger, **fields):
    client = node.create_client(kind, name)
    assert client.wait_for_service(90), name
    spin_until((future := client.call_async(kind.Request(**fields))).done)
    node.destroy_client(client)
    return future.result().success, future.result().message


def travel(act):
    start = np.array(latest[JointState].position)
    wait(0.3, act)
    wait(0.3)
    return float(np.abs(latest[JointState].position - start).max())


def send_setpoint():
    sample = latest[JointState]
    setpoints.publish(
        JointState(header=sample.header, name=sample.name, position=np.add(sample.position, 1e-3).tolist())
    )


def goal_at(place, sec=0):
    goal = PoseStamped(pose=latest[PoseStamped].pose)
    goal.header.stamp.sec, (goal.pose.position.x, goal.pose.position.y, goal.pose.position.z) = sec, place.tolist()
    return goal


def go_to(place):
    goals.publish(goal_at(place))
    spin_until(lambda: latest[ControlStatus].busy)
    spin_until(lambda: not latest[ControlStatus].busy)


def enable_an_hour_ago():
    for present in (now(), time.time()):
        word = StringStamped(string="enable")
        word.header.stamp.sec = int(present) - 3600
        words.publish(word)


def restart(name, kind):
    print("restart", name, flush=True)
    input()
    wait(0.05)
    died = now()
    spin_until(lambda: now(kind) > died + 0.5)


def force_error():
    measured = np.nanmean(np.reshape(latest[ToolForces].sclera, (-1, 2)), axis=0)
    return float(np.linalg.norm(measured - latest[Truth].sclera_force))


spin_until(lambda: len(latest) == 5 and goals.get_subscription_count() == setpoints.get_subscription_count() == 2)
seen["setpoints_while_disabled"] = travel(send_setpoint)
wait(0.2, enable_an_hour_ago)
seen["after_stale_enable"] = latest[ControlStatus].state
spin_until(lambda: latest[ControlStatus].state == "ENABLED", lambda: words.publish(StringStamped(string="enable")))
seen["stale_goal"] = travel(lambda: goals.publish(goal_at(TROCAR, int(time.time()) - 3600)))

pivot = TROCAR + np.array([0, 0.35e-3, 0])  # Beside the trocar, so that the shaft is loaded.
go_to(pivot)
call("/robot/register_pivot")
go_to(pivot + 0.009 * AXIS)
seen["load"] = float(np.linalg.norm(latest[Truth].sclera_force))
seen["tare"], seen["reset_tare"] = call("/tool/tare"), call("/tool/reset_tare")
call("/robot/stop")
wait(0.2)
seen["setpoints_after_stop"] = travel(send_setpoint)
restart("force_estimator", ToolForces)
seen["force_error_after_restart"] = force_error()
restart("rcm_controller", ControlStatus)
seen["after_restart"] = latest[ControlStatus].state, latest[ControlStatus].mode
seen["free"], seen["retract"] = call("/robot/set_mode", SetMode, mode="free"), call("/robot/retract")
wait(2.3)
seen["insertion_depth"] = latest[Truth].insertion_depth
print(json.dumps(seen))
