"""The estimators' cores, wired as their nodes are, for messages that come from a bag."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from eyecell.cell import CellSettings
from eyecell.cell.bag_inputs import GIVES
from eyecell.files.tool import load_tool
from eyecell.force.estimator import ForceEstimator
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.oct.tracker import NeedleTracker
from eyecell.robots.catalogue import load_robot
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Stamped
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.instruments.stereo_pairs import StereoPairs
from eyecell.vision.instruments.tip_follower import TipFollower
from eyecell.vision.slam import VesselSlam
from eyecell.vision.tip_detector import as_point

Output = tuple[Topic[Any], Any]

MAX_WAITING = 5
"""Kinematics samples that may wait for their forces, which a recorder can have written after them."""


class Estimators:
    def __init__(
        self, settings: CellSettings, names: list[str], warn: Callable[[str], None], steering: bool = False
    ) -> None:
        """`steering` says that a procedure steered by the tip, so that it is sought as it was then."""
        tool, self._robot, self._names = load_tool(settings.tool), load_robot(settings.robot), names
        self.outputs = {GIVES[name] for name in names}
        if "vessel_slam" in names:
            self.outputs.add(topics.TIP_PIXEL)
        self._tips, self._steering = TipFollower(settings.tip_detector, steering), steering
        self._slam = VesselSlam(settings.vessel_slam, settings.microscope, warn)
        self._pairs = StereoPairs(settings.tip_detector)
        self._tracker = NeedleTracker(settings.oct_needle_tracker, tool.needle)
        self._forces = ForceEstimator(settings.force_estimator, tool.fbg)
        self._fusion = TipFusion(settings.tip_fusion, tool.shaft, settings.microscope.camera_pose())
        self._waiting: deque[Stamped[Array]] = deque()
        self._forces_until: float | None = None

    def feed(self, topic: Topic[Any], value: Any) -> Iterator[Output]:
        """Every estimate that follows from one message."""
        self._pass_to_fusion(topic, value)
        for output in self._estimate(topic, value):
            yield output
            self._pass_to_fusion(*output)
        yield from self.flush(MAX_WAITING)

    def flush(self, may_wait: int = 0) -> Iterator[Output]:
        waiting, until = self._waiting, self._forces_until
        while waiting and (len(waiting) > may_wait or (until is not None and waiting[0].stamp <= until + 1e-6)):
            yield topics.TIP_STATE, self._fusion.update(waiting.popleft())

    def _estimate(self, topic: Topic[Any], value: Any) -> Iterator[Output]:
        if topic is topics.LEFT_IMAGE:
            segmentation = None if self._steering else segment_frame(value.value)
            yield topics.RETINA_POSE, self._slam.update(value, segmentation)
            if self._tips.is_due(value.stamp):
                yield topics.TIP_PIXEL, Stamped(value.stamp, as_point(self._tips.update(value, segmentation)))
        elif topic is topics.OCT_VOLUME:
            yield topics.OCT_NEEDLE, self._tracker.update(value)
        elif topic is topics.WAVELENGTHS and "force_estimator" in self._names:
            yield topics.FORCES, self._forces.update(value)
        elif topic is topics.MEASURED_JS:
            yield topics.MEASURED_CP, Stamped(value.stamp, self._robot.tool_pose(ordered_positions(self._robot, value)))
        if "tip_detector" not in self._names:
            return
        if topic in (topics.LEFT_INFO, topics.RIGHT_INFO):
            self._pairs.cameras[topic is topics.RIGHT_INFO] = value
        elif topic in (topics.LEFT_IMAGE, topics.RIGHT_IMAGE):
            pair = self._pairs.add(topic is topics.RIGHT_IMAGE, value)
            if pair and (tip := self._pairs.triangulate(*pair)):
                yield topics.STEREO_TIP, tip

    def _pass_to_fusion(self, topic: Topic[Any], value: Any) -> None:
        if topic is topics.FORCES:
            self._fusion.add_forces(value)
            self._forces_until = value.stamp
        elif topic is topics.MEASURED_CP:
            self._waiting.append(value)
        elif topic is topics.PIVOT:
            self._fusion.add_pivot(value)
        elif topic is topics.STEREO_TIP:
            self._fusion.add_stereo(value)
        elif topic is topics.OCT_NEEDLE:
            self._fusion.add_needle(value)
