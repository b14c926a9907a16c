from eyecell.core.repeats import FreezeDetector
from eyecell.files.tool import load_tool
from eyecell.geometry import frames
from eyecell.messages import topics
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.markers import publish_arrow, publish_cloud
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.transforms import broadcast
from eyecell.oct import overlay
from eyecell.oct.tracker import NeedleTracker, warm_up
from eyecell.signals import NeedleState, OctVolume, Stamped


class OctNeedleTrackerNode(CellNode):
    """Finds the needle's tip and its depth in the retina."""

    sections = ("oct_needle_tracker", "tool")
    simulated_time, niceness = "stamps", 8

    def __init__(self) -> None:
        super().__init__("oct_needle_tracker")
        warm_up()
        self._needle = load_tool(self.settings.tool).needle
        self.advertise(topics.OCT_NEEDLE, topics.TF, topics.OCT_B_SCAN, topics.OCT_SURFACES, topics.OCT_MARKER)
        self.follow(topics.OCT_VOLUME, self._on_volume)
        self.start()

    def reset(self) -> None:
        self._tracker = NeedleTracker(self.settings.oct_needle_tracker, self._needle)
        self._found = False
        self._repeats = FreezeDetector(self.settings.devices.reject_frozen)

    def health(self) -> Health:
        return Health(values={"needle found": self._found, "calibrated": self._tracker.calibrated})

    def _on_volume(self, volume: OctVolume) -> None:
        self._repeats.check(volume.voxels)
        needle = self._tracker.update(volume)
        self._found = needle.found
        self.publish(topics.OCT_NEEDLE, needle)
        broadcast(self, volume.stamp, [(frames.WORLD, frames.OCT, volume.pose)])
        self._draw(volume, needle)

    def _draw(self, volume: OctVolume, needle: NeedleState) -> None:
        surfaces, stamp = self._tracker.surfaces, volume.stamp
        if self.has_listeners(topics.OCT_B_SCAN):
            self.publish(topics.OCT_B_SCAN, Stamped(stamp, overlay.draw_b_scan(volume, surfaces, needle)[0]))
        if self.has_listeners(topics.OCT_SURFACES):
            parts = (surfaces.ilm, overlay.ILM), (surfaces.rpe, overlay.RPE), (surfaces.needle, overlay.NEEDLE)
            publish_cloud(self, topics.OCT_SURFACES, stamp, parts)
        if self.has_listeners(topics.OCT_MARKER):
            length, diameter, _ = self._tracker.shape
            ends = needle.tip - length * needle.axis, needle.tip
            publish_arrow(self, topics.OCT_MARKER, stamp, ends, diameter, overlay.TIP)
