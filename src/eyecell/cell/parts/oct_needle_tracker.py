from eyecell.cell.part import Health, Input, Part
from eyecell.core.repeats import FreezeDetector
from eyecell.files.tool import load_tool
from eyecell.geometry import frames
from eyecell.messages import topics
from eyecell.messages.drawings import Arrow, Cloud, Transforms
from eyecell.oct import overlay
from eyecell.oct.tracker import NeedleTracker, warm_up
from eyecell.signals import NeedleState, OctVolume, Stamped


class OctNeedleTrackerPart(Part):
    """Finds the needle's tip and its depth in the retina."""

    sections = ("oct_needle_tracker", "tool")
    trigger = Input(topics.OCT_VOLUME, "on_volume")
    gives = (topics.OCT_NEEDLE, topics.OCT_PATCH, topics.TF, topics.OCT_B_SCAN, topics.OCT_SURFACES, topics.OCT_MARKER)
    niceness = 8
    warm_up = staticmethod(warm_up)

    def prepare(self) -> None:
        self._needle = load_tool(self.settings.tool).needle

    def reset(self) -> None:
        self.tracker = NeedleTracker(self.settings.oct_needle_tracker, self._needle)
        self._found = False
        self._freeze = FreezeDetector(self.settings.devices.reject_frozen)

    def health(self) -> Health:
        return Health(values={"needle found": self._found, "calibrated": self.tracker.calibrated})

    def on_volume(self, volume: OctVolume) -> None:
        self._freeze.check(volume.voxels)
        needle = self.tracker.update(volume)
        self._found = needle.found
        self.publish(topics.OCT_PATCH, self.tracker.patch)
        self.publish(topics.OCT_NEEDLE, needle)
        self.publish(topics.TF, Transforms(volume.stamp, [(frames.WORLD, frames.OCT, volume.pose)]))
        self._draw(volume, needle)

    def _draw(self, volume: OctVolume, needle: NeedleState) -> None:
        surfaces, stamp = self.tracker.surfaces, volume.stamp
        if self.host.has_listeners(topics.OCT_B_SCAN):
            self.publish(topics.OCT_B_SCAN, Stamped(stamp, overlay.draw_b_scan(volume, surfaces, needle)[0]))
        if self.host.has_listeners(topics.OCT_SURFACES):
            groups = (surfaces.ilm, overlay.ILM), (surfaces.rpe, overlay.RPE), (surfaces.needle, overlay.NEEDLE)
            self.publish(topics.OCT_SURFACES, Cloud(stamp, groups))
        if self.host.has_listeners(topics.OCT_MARKER):
            length, diameter, _ = self.tracker.shape
            ends = needle.tip - length * needle.axis, needle.tip
            self.publish(topics.OCT_MARKER, Arrow(stamp, ends, diameter, overlay.TIP))
