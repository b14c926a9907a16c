"""A user's rclpy program that drives the `teleop` scenario. It prints what it saw as JSON."""

import json
import time

import rclpy
from eyecell_ros.msg import ControlStatus, OperatingState, StringStamped
from eyecell_ros.srv import SetMode, Step
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)

rclpy.init()
node = rclpy.create_node("user")
latest, seen = {}, {}


def listen(kind, topic, qos=10):
    node.create_subscription(kind, topic, lambda message: latest.update({topic: message}), qos)


def spin_until(condition, act=lambda: None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, seen
        act()
        rclpy.spin_once(node, timeout_sec=0.05)


def call(kind, name, **fields):
    client = node.create_client(kind, name)
    assert client.wait_for_service(120), name
    future = client.call_async(kind.Request(**fields))
    spin_until(future.done)
    return future.result()


def stamp():
    time = latest["/robot/measured_cp"].header.stamp
    return round(time.sec + time.nanosec / 1e9, 6)


def tip():
    position = latest["/robot/measured_cp"].pose.position
    return [position.x, position.y, position.z]


listen(PoseStamped, "/robot/measured_cp")
listen(ControlStatus, "/robot/control_status")
listen(OperatingState, "/robot/operating_state", LATCHED)
listen(String, "/robot_description", LATCHED)
listen(TFMessage, "/tf_static", LATCHED)
commands = node.create_publisher(StringStamped, "/robot/state_command", 10)
goals = node.create_publisher(PoseStamped, "/robot/move_cp", 10)
spin_until(lambda: len(latest) == 5 and goals.get_subscription_count() == 2)
seen["urdf"] = latest["/robot_description"].data[:20]
seen["tf_hash"] = bytes(node.get_publishers_info_by_topic("/tf")[0].topic_type_hash.value).hex()
seen["parameter"] = (
    call(GetParameters, "/rcm_controller/get_parameters", names=["rcm_controller.max_speed"]).values[0].double_value
)
seen["refusal"] = call(SetMode, "/robot/set_mode", mode="rcm").message

seen["start"] = tip()
spin_until(
    lambda: latest["/robot/operating_state"].state == "ENABLED",
    lambda: commands.publish(StringStamped(string="enable")),
)
goal = PoseStamped(pose=latest["/robot/measured_cp"].pose)
goal.pose.position.y -= 0.0005
goals.publish(goal)
spin_until(lambda: latest["/robot/operating_state"].is_busy)
spin_until(lambda: not latest["/robot/operating_state"].is_busy)
seen["moved"] = tip()
seen["registered"] = call(Trigger, "/robot/register_pivot").success
spin_until(lambda: latest["/robot/control_status"].mode == "rcm")

call(Trigger, "/sim/pause")
call(Trigger, "/sim/reset")
call(Step, "/sim/step", ticks=7)
spin_until(lambda: stamp() == 0.07)
settled = time.monotonic() + 1
spin_until(lambda: time.monotonic() > settled)
status = latest["/robot/control_status"]
seen["after_reset"] = {"stamp": stamp(), "tip": tip(), "state": status.state, "mode": status.mode}
call(Trigger, "/sim/resume")
spin_until(lambda: stamp() > 0.3)
print(json.dumps(seen))
