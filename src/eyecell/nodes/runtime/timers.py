"""Timers on real time."""

import inspect
from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.timer import Timer


def steady_timer(node: Node, period: float, act: Callable[[], None]) -> Timer:
    """Returns a timer that goes on while the simulator is paused, and when the computer's clock is set."""

    def callback() -> None:
        act()

    callback.__signature__ = inspect.Signature()  # type: ignore[attr-defined]  # rclpy asks for it at every call.
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
