"""Tracks the tip in one camera's frames, for display or for visual servoing."""

from eyecell.core.timing import Every
from eyecell.geometry.spatial import Array
from eyecell.signals import Stamped
from eyecell.vision.instruments.segmentation import Segmentation, segment_frame
from eyecell.vision.instruments.shaft_end import measure_shaft_end
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.tip_detector import SERVO_PERIOD, ImageTip, locate_tip

SEARCH_PERIOD = 0.3
"""The least time between two runs of the network while steering, s."""


class TipFollower:
    """Detects the tip in every frame independently, unless `steering` is set.

    Then it saves CPU time for the control loop: it takes 15 frames a second, returns only precise tips, and searches
    near the previous tip.
    """

    def __init__(self, settings: TipDetectorSettings, steering: bool) -> None:
        self._settings, self._steering = settings, steering
        self._frame_timer, self._search_timer = Every(SERVO_PERIOD), Every(SEARCH_PERIOD)
        self._last: tuple[Segmentation, Array] | None = None

    def is_due(self, stamp: float) -> bool:
        """Returns whether to process the frame with this stamp. Call it once for each frame."""
        return not self._steering or self._frame_timer.due(stamp)

    def update(self, frame: Stamped[Array], segmentation: Segmentation | None = None) -> ImageTip | None:
        if not self._steering or self._settings.method != "shaft":
            tip = locate_tip(frame.value, self._settings, segmentation)
            return None if self._steering and tip and not tip.precise else tip
        if self._search_timer.due(frame.stamp):
            segmentation = segmentation or segment_frame(frame.value)
            rough, probability = segmentation.likeliest_tip()
            self._last = (segmentation, rough) if probability >= self._settings.min_probability else None
        if self._last is None or (end := measure_shaft_end(frame.value, *self._last)) is None:
            return None
        self._last = self._last[0], end
        return ImageTip(end, precise=True)
