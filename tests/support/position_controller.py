"""Stands in for ros2_control's two controllers, on their real topics, and drives the cell. It prints JSON.

It moves the arm, stops it by service, sends setpoints of its own, moves it again, and then freezes the process whose
number it reads. A second argument gives the arm's joints and their first positions, as JSON.
"""

import json
import os
import signal
import sys
import time

import numpy as np
import rclpy
from eyecell_ros.msg import ControlStatus, StringStamped
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

rclpy.init()
node = rclpy.create_node("lab_robot")
start = json.loads(sys.argv[2]) if sys.argv[2:] else {"a": 0.0, "b": 0.0, "c": -0.03, "d": 0.0, "e": -0.5}
joints, commands, statuses, seen = np.array(list(start.values()), float), [], [], {}
states = node.create_publisher(JointState, "/joint_states", 10)
words, twists = (
    node.create_publisher(StringStamped, "/robot/state_command", 10),
    node.create_publisher(TwistStamped, "/robot/servo_cv", 10),
)
node.create_subscription(
    Float64MultiArray, "/forward_position_controller/commands", lambda message: commands.append(list(message.data)), 10
)
node.create_subscription(ControlStatus, "/robot/control_status", statuses.append, 10)
setpoints, samples = node.create_publisher(JointState, "/robot/servo_jp", 10), []
node.create_subscription(JointState, "/robot/measured_js", samples.append, 10)
stop = node.create_client(Trigger, "/robot/stop")


def update():
    joints[:] = commands[-1] if commands else joints
    states.publish(JointState(name=list(start)[::-1], position=joints[::-1].tolist()))


def spin_until(condition, act=lambda: None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, (seen, statuses[-1:])
        act()
        end = time.monotonic() + 0.02
        while time.monotonic() < end:
            rclpy.spin_once(node, timeout_sec=0.01)


def drive():
    """A busy machine can stall the loop into a fault, so it enables again."""
    if statuses and statuses[-1].state != "ENABLED":
        words.publish(StringStamped(string="enable"))
    twist = TwistStamped()
    twist.twist.linear.x = 0.002
    twists.publish(twist)


def send_setpoint():
    sample = samples[-1]
    setpoints.publish(JointState(header=sample.header, name=sample.name, position=(joints + 1e-3).tolist()))


def settle(act=lambda: None):
    end = time.monotonic() + 0.7
    spin_until(lambda: time.monotonic() > end, act)
    return len(commands)


def falls_silent():
    """On a busy machine the last commands come late, so this waits for a quiet spell and not for a fixed time."""
    return any(len(commands) == settle() for _ in range(30))


node.create_timer(0.005, update)
spin_until(lambda: statuses and samples and stop.service_is_ready() and setpoints.get_subscription_count() > 1)
settle(send_setpoint)
seen["commands_before_enable"] = settle()
spin_until(lambda: joints[0] > 5e-4, drive)
seen["moved"] = joints.tolist()
spin_until(stop.call_async(Trigger.Request()).done)
seen["silent_after_stop"] = falls_silent()
spin_until(lambda: statuses[-1].state != "ENABLED")
seen["after_stop"] = statuses[-1].state
seen["setpoints_obeyed_after_stop"] = -len(commands) + settle(send_setpoint)
settle()
spin_until(lambda: joints[0] > seen["moved"][0] + 5e-4, drive)
os.kill(int(sys.argv[1]), signal.SIGSTOP)
seen["silent_after_freeze"] = falls_silent()
os.kill(int(sys.argv[1]), signal.SIGCONT)
seen["largest_step"] = np.abs(np.diff(commands, axis=0)).max()
print(json.dumps(seen))
