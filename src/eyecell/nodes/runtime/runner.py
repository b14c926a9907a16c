"""Starts, spins and closes a node."""

import gc
import time
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from eyecell.errors import INTERRUPTED, EyecellError
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.scheduling import lower_priority, prepare_process, use_real_time_priority

try:
    from rclpy.experimental import EventsExecutor
except ImportError:  # Before Jazzy's rclpy 7.1.4. The older executor costs about three times the CPU.
    EventsExecutor = SingleThreadedExecutor

REPORT_TIME = 0.1
"""The time that the report of a failure gets to go out, s."""


def run_node(name: str, create: Callable[[], CellNode], interrupted: Callable[[], bool]) -> int:
    """Returns the exit status. An expected error is logged as one line."""
    prepare_process()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = create()
        try:
            node.start()
            _spin(node, interrupted)
        except EyecellError as error:
            node.diagnostics.report(str(error))
            time.sleep(REPORT_TIME)
            raise
        finally:
            node.close()
            node.destroy_node()
    except EyecellError as error:
        get_logger(name).fatal(str(error))
        return 1
    finally:
        rclpy.shutdown()
    return 0


def _spin(node: CellNode, interrupted: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor() if node.needs_message_info else EventsExecutor()
    executor.add_node(node)
    gc.freeze()  # What start-up allocated stays, and need not be searched in every collection.
    gc.set_threshold(20_000)
    gc.enable()
    lower_priority(node.niceness)
    # Unpaced, the loop would leave no time to anything else on the computer.
    if node.in_control_loop and node.settings.real_time_priority and node.settings.sim.real_time_factor:
        use_real_time_priority()
    while not (node.finished or interrupted()):
        executor.spin_once(timeout_sec=min(max(node.after_callback(), 0.0), 0.1))
    if node.failure is not None:
        raise node.failure
    if not node.finished:
        node.get_logger().info(INTERRUPTED)
    end = time.monotonic() + node.linger
    while time.monotonic() < end:  # One long spin would never return while a timer is always overdue.
        executor.spin_once(timeout_sec=0.05)
    executor.remove_node(node)
