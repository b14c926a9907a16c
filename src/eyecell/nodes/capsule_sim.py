import time

import numpy as np

from eyecell.messages import topics
from eyecell.nodes.microscope_camera import reader_is_ready
from eyecell.nodes.runtime.node import CellNode
from eyecell.signals import Camera, Stamped
from eyecell.sim.capsule import LENS, RATE, Capsule


class CapsuleSimNode(CellNode):
    """The simulated capsule in place of a camera driver. It waits for dense_slam, and slows down on a busy machine."""

    sections = ("sim",)

    def __init__(self) -> None:
        super().__init__("capsule_sim")
        sim = self.settings.sim
        self._capsule, self._index = Capsule(sim.capsule.route, sim.seed, sim.capsule.wave_height), 0
        self._capsule.render(0.0)
        self.advertise(topics.LEFT_IMAGE, topics.LEFT_INFO, topics.LEFT_DEPTH, topics.TRUE_CAPSULE)
        self._due = 0.0
        self.repeat_in_thread(self._publish_next_frame)

    def _publish_next_frame(self) -> None:
        """Runs in a thread, because a frame can take longer than its period. A timer would then block the node."""
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + 1 / RATE
        if not reader_is_ready(self):
            return
        shot, now = self._capsule.render(self._index / RATE), self.now()
        self._index += 1
        self.publish(topics.LEFT_INFO, Camera(now, LENS.size, LENS.matrix @ np.eye(3, 4)))
        self.publish(topics.TRUE_CAPSULE, Stamped(now, shot.pose))
        if self.settings.dense_slam.depth == "measured":
            self.publish(topics.LEFT_DEPTH, Stamped(now, shot.depth))
        self.publish(topics.LEFT_IMAGE, Stamped(now, shot.image))
