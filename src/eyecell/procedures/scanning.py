"""Aims OCT: it searches for the retina and for the needle, surveys the site, and otherwise watches one place."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.script import SLOW, AbortError, Needs, Script, Steps

RETINA = "retina in OCT"
DWELL = 0.3
"""Time for which a search looks at one place. It covers the aim's delay, one volume and its latency, s."""
LOOK_TIME = 0.4
DEPTH_STEP, SHALLOWEST, DEEPEST = 1.2e-3, 7e-3, 21e-3
"""The step and the range of the search under the eye's centre, m. Volumes of 2 mm overlap by the thickest retina."""
FRONT_HALF = 0.012
"""The distance from a usual eye's cornea to its centre, m."""
NEEDLE_STEP, NEEDLE_SHIFT = 0.25e-3, 0.6e-3
"""The steps of the search for the needle, across and along the B-scans, m."""
MID_VOLUME = 0.45e-3
"""How far the middle of a volume is above the point at which it is aimed, m."""
UNDER_ILM = 0.3e-3
"""How far under the ILM it is aimed, so that a thick retina's RPE is well inside the volume, m."""
SURVEY_STEP, SURVEY_ROWS, SURVEY_SHIFT, SURVEY_DWELL = 0.3e-3, 3, 0.5e-3, 0.1
"""The survey has this many rows to each side, in two passes that are shifted along the B-scans, m. Each takes, s."""


class Scanning:
    def __init__(self, script: Script, axial_length: float) -> None:
        """`axial_length` is 0 if unknown. A wrong one only makes the search longer."""
        self._script, self._situation = script, script.situation
        site = script.situation.site
        expected = axial_length - FRONT_HALF if axial_length else (site and site.eye_radius) or FRONT_HALF
        depths = expected + DEPTH_STEP * np.arange(-30, 31)
        self._depths = sorted(depths[(depths >= SHALLOWEST) & (depths <= DEEPEST)], key=lambda d: abs(d - expected))
        self._search_start = math.nan
        self._place: Array | None = None
        self._offset = np.zeros(3)

    def aim(self, watched: Array) -> Array:
        """Returns the point at which to aim, in OCT's coordinates. `watched` is the place to watch, in the robot's."""
        situation = self._situation
        if self._place is None and not situation.enabled and situation.ilm_age > 2 * DWELL:
            if math.isnan(self._search_start):
                self._search_start = situation.tool.stamp
            step = int((situation.tool.stamp - self._search_start) / DWELL) % len(self._depths)
            top = situation.site.eye_centre[2] if situation.site else 0.0
            return np.append(situation.registration.to_image(watched), top - self._depths[step])
        heading = spatial.rotation_about(np.array([0, 0, math.atan2(situation.axis[1], situation.axis[0])]))
        place = watched - [0, 0, UNDER_ILM] if self._place is None else self._place
        return situation.registration.to_oct(place) + heading @ self._offset

    def find_needle(self, needs: Needs) -> Steps:
        """Looks around the tip until OCT shows it, which registers OCT to the robot. Then it returns to the retina."""
        situation, place = self._situation, self._situation.tip
        across = sorted(NEEDLE_STEP * np.arange(-4, 5), key=abs)
        for offset in ((x, y, -MID_VOLUME) for x in (0.0, NEEDLE_SHIFT, -NEEDLE_SHIFT) for y in across):
            self._place, self._offset = situation.tip, np.array(offset)
            yield from self._hold("find needle", needs, place, DWELL)
            if not situation.registration.has_oct and situation.scan and situation.scan.found:
                self._place, self._offset = situation.tip, np.array([0, 0, -MID_VOLUME])
                yield from self._hold("find needle", needs, place, DWELL)
            if situation.registration.has_oct:
                break
        else:
            raise AbortError("OCT does not show the needle within 1 mm of the tip; register the scanner to the robot")
        self._place, self._offset = None, np.zeros(3)

    def survey(self, needs: Needs) -> Steps:
        """Scans the retina around the watched place. Each volume is beside the last, so its height is known."""
        place, rows = self._situation.tip, SURVEY_STEP * np.arange(-SURVEY_ROWS, SURVEY_ROWS + 1)
        for offset in ((side * SURVEY_SHIFT, side * y, 0.0) for side in (1, -1) for y in rows):
            self._offset = np.array(offset)
            yield from self._hold("survey", needs, place, SURVEY_DWELL)
        self._offset = np.zeros(3)
        yield from self._hold("survey", needs, place, DWELL)

    def look(self, phase: str, needs: Needs) -> Steps:
        """Waits until OCT has scanned the watched place, after that has been changed."""
        yield from self._hold(phase, needs, self._situation.tip, LOOK_TIME)

    @staticmethod
    def anywhere(needs: Needs) -> Needs:
        """Returns `needs` for a phase in which volumes must keep coming, but need not show the retina."""
        return tuple("OCT" if name == RETINA else name for name in needs)

    def _hold(self, phase: str, needs: Needs, place: Array, duration: float) -> Steps:
        yield from self._script.wait(phase, self.anywhere(needs), duration, lambda: self._script.toward(place, SLOW))
