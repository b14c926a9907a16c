import json
import subprocess
import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock

from eyecell.cell.bag_inputs import COMPRESSED, choose_estimators, find_sources, read_sources, replayed
from eyecell.errors import GraphError, InputError
from eyecell.files.bags.reader import open_reader
from eyecell.messages import topics
from eyecell.messages.topics import Kind, Topic
from eyecell.messages.typestore import cell_typestore
from eyecell.nodes.runtime.node import CellNode

CLOCK_PERIOD, LAST_WAIT = 0.01, 1.0


class PlayerNode(CellNode):
    """Plays a bag's sensors and /clock once its readers are running, itself or through `ros2 bag play`."""

    sections = ("replay",)
    extra_parameters = (
        ("readers", "", "The nodes to wait for, separated by commas. Set by the launcher."),
        ("command", "[]", "As JSON, the program that plays the bag in this node's place. Set by the launcher."),
    )

    def __init__(self) -> None:
        super().__init__("player")
        self._awaited = set(filter(None, self.get_parameter("readers").value.split(",")))
        self._command, self._types = json.loads(self.get_parameter("command").value), cell_typestore()
        with open_reader(Path(self.settings.replay.bag), self._types) as reader:
            sources = find_sources(reader, self.settings)
            self._played = replayed(sources, choose_estimators(reader, sources, self.settings))
        if not self._command:
            self.advertise(topics.CLOCK, *self._played)
        self.create_subscription(DiagnosticArray, topics.DIAGNOSTICS.name, self._on_report, 100)
        self.repeat_in_thread(self._work)

    def _on_report(self, message: DiagnosticArray) -> None:
        """Stops waiting for the nodes in a report, because a node reports only once it is spinning."""
        self._awaited -= {status.name for status in message.status}

    def _work(self) -> None:
        if self._awaited:
            time.sleep(0.1)
            return
        self.get_logger().info(f"playing {self.settings.replay.bag}")
        if self._command:
            self._run_command()
        else:
            with open_reader(Path(self.settings.replay.bag), self._types) as reader:
                self._play(reader)
        if not self.settings.replay.loop:
            time.sleep(LAST_WAIT)  # For the nodes to finish the last messages.
            self.finish()

    def _run_command(self) -> None:
        with subprocess.Popen(self._command, stdin=subprocess.DEVNULL) as child:
            while child.poll() is None and not self.finished:
                time.sleep(0.1)
            child.terminate()
        if child.returncode and not self.finished:
            raise GraphError(f"ros2 bag play exited with status {child.returncode}")

    def _play(self, reader: AnyReader) -> None:
        replay = self.settings.replay
        self._origin = self._clock_time = reader.start_time + round(1e9 * replay.start)
        latched = {topic: name for topic, name in self._played.items() if topic.kind is Kind.LATCHED}
        for topic, connection, stamp, data in read_sources(reader, latched if replay.start else {}):
            if stamp < self._origin:
                self._send(reader, topic, connection.msgtype, data)
        self._began = time.monotonic()
        for topic, connection, stamp, data in read_sources(reader, self._played, replay.start):
            self._wait_until(stamp)
            if self.finished:
                return
            self._send(reader, topic, connection.msgtype, data)

    def _wait_until(self, stamp: int) -> None:
        """Publishes /clock up to `stamp`. After a delay, the bag goes on at its own speed and not in a burst."""
        while self._clock_time <= stamp and not self.finished:
            due = self._began + (self._clock_time - self._origin) / 1e9 / self.settings.replay.rate
            ahead = due - time.monotonic()
            time.sleep(max(ahead, 0))
            self._began -= min(ahead + 0.1, 0)
            clock = Clock()
            clock.clock.sec, clock.clock.nanosec = divmod(self._clock_time, 10**9)
            self.publish_message(topics.CLOCK, clock)
            self._clock_time += round(1e9 * CLOCK_PERIOD)

    def _send(self, reader: AnyReader, topic: Topic[Any], kind: str, data: bytes) -> None:
        # A needle's state is packed again, because an older bag's lacks a field that its subscribers expect.
        if kind != COMPRESSED and topic is not topics.OCT_NEEDLE:
            self.publish_message(topic, bytes(data if reader.is2 else self._types.ros1_to_cdr(data, kind)))
            return
        try:
            self.publish(topic, topic.decode(reader.deserialize(data, kind)))
        except InputError as error:
            self.diagnostics.warn(f"skipped a {'frame' if kind == COMPRESSED else 'message'}: {error}")
