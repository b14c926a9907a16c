"""Starts a graph without launch_ros, and ends all of it when any part ends."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from eyecell.bringup.graph import NodeSpec
from eyecell.bringup.process import NodeProcess
from eyecell.bringup.shared_memory import remove_abandoned

POLL = 0.05
STOP_TIMEOUT = 10.0
"""How long a node may take to stop before it is killed, s."""

STARTING_TIME = 30.0
"""The longest time for which a graph in which no node has reported anything counts as starting, s."""

Listener = Callable[[str, str, str], None]
"""Takes a node's name, a severity and a line of its log."""


@dataclass(frozen=True)
class Ending:
    failure: str = ""
    signal: int = 0
    """The signal that stopped the launcher, if one did."""


def run_graph(specs: list[NodeSpec], domain: int, log_file: Path, listen: Listener) -> Ending:
    """Blocks until the run is over and every process has exited. The last node, the recorder, stops last."""
    with caught_signals() as signals, Graph(log_file, listen) as graph:
        graph.nodes.extend(NodeProcess(spec, domain) for spec in specs)
        while not signals and (not graph.exited() or graph.retry_start(domain)):
            graph.read_logs()
        ended = graph.exited()
    failed = [node for node in ended if not node.finished_the_run]
    failed += [node for node in graph.nodes[-1:] if node.child.returncode not in (0, -signal.SIGINT)]
    if signals:
        return Ending(f"stopped by {signal.Signals(signals[0]).name}", signals[0])
    return Ending(failed[0].describe_exit() if failed else "")


class Graph:
    """A context manager for the running nodes. On exit it stops them and removes their shared memory."""

    def __init__(self, log_file: Path, listen: Listener) -> None:
        self.nodes: list[NodeProcess] = []
        self._log, self._listen = log_file.open("w", encoding="utf-8", buffering=1), listen
        self._may_retry_until = time.monotonic() + STARTING_TIME

    def __enter__(self) -> "Graph":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop(self.nodes[:-1])
        finally:
            self.stop(self.nodes[-1:])
            remove_abandoned()
            with suppress(OSError):
                self._log.close()

    def exited(self) -> list[NodeProcess]:
        return [node for node in self.nodes if node.child.poll() is not None]

    def retry_start(self, domain: int) -> bool:
        """Starts a node again that has crashed before the run began, once in a run. Returns whether it did."""
        self.read_logs()
        crashed, *others = self.exited()
        if others or crashed.child.returncode != -signal.SIGSEGV or time.monotonic() > self._may_retry_until:
            return False
        self._may_retry_until = -math.inf
        self.nodes[self.nodes.index(crashed)] = NodeProcess(crashed.spec, domain)
        self._report(crashed, "INFO", f"{crashed.describe_exit()} before the run began, so it is started again")
        return True

    def read_logs(self) -> None:
        time.sleep(POLL)
        for node in self.nodes:
            for severity, text in node.read_log():
                if severity:  # A node that reports has begun its work.
                    self._may_retry_until = -math.inf
                self._report(node, severity, text)

    def _report(self, node: NodeProcess, severity: str, text: str) -> None:
        with suppress(OSError):  # On a full disk the logs must still be read, and the nodes stopped in order.
            self._log.write(f"{node.spec.node_name}: {severity} {text}\n")
        self._listen(node.spec.node_name, severity, text)

    def stop(self, nodes: list[NodeProcess]) -> None:
        for node in nodes:
            node.child.send_signal(signal.SIGINT)
            node.child.send_signal(signal.SIGCONT)
        deadline = time.monotonic() + STOP_TIMEOUT
        try:
            while any(node.child.poll() is None for node in nodes) and time.monotonic() < deadline:
                self.read_logs()
            self.read_logs()
        finally:
            for node in nodes:
                node.child.kill()
                node.child.wait()


@contextmanager
def caught_signals() -> Iterator[list[int]]:
    """Yields a list that collects the signals to stop, which then do not end the process."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    earlier = [signal.signal(number, lambda caught, _: received.append(caught)) for number in numbers]
    try:
        yield received
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)
