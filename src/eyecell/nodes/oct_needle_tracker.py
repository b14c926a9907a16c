from eyecell.geometry import frames
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.nodes.transforms import broadcast
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import OctVolume
from eyecell.tool import load_tool


class OctNeedleTrackerNode(CellNode):
    """Finds the needle's tip and its depth in the retina."""

    sections = ("oct_needle_tracker", "tool")

    def __init__(self) -> None:
        super().__init__("oct_needle_tracker")
        self._needle = load_tool(self.settings.tool).needle
        self.advertise(topics.OCT_NEEDLE, topics.TF)
        self.follow(topics.OCT_VOLUME, self._on_volume)
        self.start()

    def reset(self) -> None:
        self._tracker = NeedleTracker(self.settings.oct_needle_tracker, self._needle)
        self._found = False

    def health(self) -> Health:
        return Health(values={"needle found": self._found, "calibrated": self._tracker.calibrated})

    def _on_volume(self, volume: OctVolume) -> None:
        needle = self._tracker.update(volume)
        self._found = needle.found
        self.publish(topics.OCT_NEEDLE, needle)
        broadcast(self, volume.stamp, [(frames.WORLD, frames.OCT, volume.pose)])
