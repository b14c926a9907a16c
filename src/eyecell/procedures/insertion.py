"""The needle at the retina: it presses until the ILM is pierced, goes to the set depth, and stays there."""

import math

import numpy as np

from eyecell.control.safety.rules import BAND_MARGIN
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.piercing import Piercing
from eyecell.procedures.retina_motion import LEARNING
from eyecell.procedures.script import AbortError, Script

MIN_CLEARANCE = 25e-6
"""Height of the tip over the RPE below which the injection is aborted, m."""
PIERCING, BACKING = 0.4e-3, 0.5e-3
"""Highest speeds of the needle into the retina, and back to its depth, m/s."""
USUAL_THICKNESS = 230e-6
"""In a thicker retina the needle goes in faster, by up to half. There is room, and the piercing shows sooner, m."""
PUSH_CLEARANCE, PUSH_TIME = 40e-6, 1.0
"""The height over the RPE, m, down to which the tip presses on an ILM that has not given, and for how long, s."""
SURPRISE_TIME, FASTEST_RISE = 0.04, 0.5e-3
"""That height grows by the retina's fastest rise in this time, s. No faster rise than this is believed, m/s."""
DEPTH_GAIN, ARM_LAG = 25.0, 0.033
"""Proportional gain of the depth control, 1/s, and the time by which the arm follows a command, s."""
SIDE_GAIN, SIDE_SPEED = 6.0, 140e-6
"""Proportional gain, 1/s, and speed limit, m/s, of sideways corrections in the retina."""
MAX_OUTER_BANDS = 100e-6
"""The RPE lies at most this far under the first outer band, m. A deeper band is the choroid."""
SHORT_OF_BOUND, MAX_SHORTFALL = 3e-6, 8e-6
"""How far the tip stays above the guard's depth bound, and by how much that may reduce the set depth, m."""
AT_DEPTH, SETTLED = 16e-6, 0.7
"""The hold begins once the depth has stayed this near to the set one, m, for this long, s."""
MAX_DEPTH_ERROR, MAX_SIDE_ERROR, NOISE_TIME = 22e-6, 55e-6, 0.08
"""The errors at which a hold has failed, m. The sideways one must last for longer than the noise does, s."""
SHAKE_SIGMAS, MAX_SHAKEN_ERROR = 2.0, 28e-6
"""With a handheld robot, the depth's error plus this many sigmas of the scans' scatter must stay under this, m."""
SPRING_TIME = 0.5
"""The time after the piercing in which the shaft straightens, and the estimate of its bend follows, s."""
HINDSIGHT = 12
"""The number of control steps before a scan that it is used to check."""


class Insertion:
    """Each method that returns a velocity gives that of the tip in `world`, and raises AbortError if it is unsafe."""

    def __init__(self, script: Script, relative_depth: float, handheld: bool) -> None:
        self._script, self._situation, self._relative_depth = script, script.situation, relative_depth
        self._piercing, self._handheld = Piercing(), handheld
        self._last_off_depth = self._last_in_place = self._pushed_fully = math.inf
        self._paused_depth: float | None = None
        self._fastest_rise = 0.0
        self._checked_scan, self._pierced_at, self._tip_offset = math.nan, 0.0, np.zeros(3)

    @property
    def pierced(self) -> bool:
        return self._piercing.sensed

    @property
    def set_depth(self) -> float:
        wanted = self._relative_depth * self._situation.thickness
        return self._bound if self._bound < wanted else wanted

    @property
    def looks_intact(self) -> bool:
        return self._piercing.looks_intact

    @property
    def deepest(self) -> float:
        """The depth to which the tip may press on the ILM, m."""
        deepest = self._situation.thickness - PUSH_CLEARANCE - SURPRISE_TIME * self._fastest_rise
        return max(self._bound if self._bound < deepest else deepest, self.set_depth)

    def sense(self) -> None:
        """Passes this step's forces and the last scan to the piercing detector, and notes how the retina moves."""
        situation, tool = self._situation, self._situation.tool.unbent
        insertion_depth = float((tool[:3, 3] - situation.pivot) @ situation.axis)
        for forces in situation.forces:
            self._piercing.add_forces(forces, spatial.unit(tool[2, :2] + 1e-9), insertion_depth, situation.depth)
        if situation.needle:
            self._piercing.add_scan(situation.needle)
        if situation.motion.watched > LEARNING and not self.pierced:
            rise_speed = situation.motion.rise(situation.tool.stamp - 0.1, situation.tool.stamp) / 0.1
            self._fastest_rise = min(max(self._fastest_rise, rise_speed), FASTEST_RISE)

    def doubt_of_layers(self) -> str:
        """Returns "" if the RPE and the first outer band agree that the set depth is safe."""
        rpe, band = self._situation.thickness, self._situation.min_thickness
        if rpe - band > MAX_OUTER_BANDS or self._relative_depth * rpe - self.set_depth > MAX_SHORTFALL:
            return f"OCT shows the RPE {1e6 * rpe:.0f} µm deep, but a band at {1e6 * band:.0f} µm could be it"
        return ""

    def check_layers(self) -> None:
        if doubt := self.doubt_of_layers():
            raise AbortError(f"{doubt}; choose another target, or a smaller depth")

    def push(self) -> Array:
        """Presses on the ILM, past the set depth if need be."""
        if self._situation.depth > self.deepest - AT_DEPTH:
            self._pushed_fully = min(self._pushed_fully, self._script.clock)
        return self._checked_velocity(self.deepest)

    def has_pushed(self) -> bool:
        """Returns whether the ILM has given, or has held out at the deepest safe depth."""
        return self.pierced or self._script.clock - self._pushed_fully > PUSH_TIME

    def to_set_depth(self) -> Array:
        return self._checked_velocity(self.set_depth)

    def has_settled(self) -> bool:
        """Returns whether the depth has stayed right for a while. The shaft springs forward when the ILM is pierced."""
        clock = self._last_in_place = self._script.clock
        if abs(self.set_depth - self._situation.depth) > AT_DEPTH or self._last_off_depth > clock:
            self._last_off_depth = clock
        return clock - self._last_off_depth >= SETTLED

    def hold(self) -> Array:
        """Keeps the set depth. It aborts if the tip is not, or was not, where `done` would claim that it was."""
        situation, clock = self._situation, self._script.clock
        if self.looks_intact:
            raise AbortError("OCT shows the ILM still pressed down, so it may not be pierced; try another place")
        if situation.needle and situation.needle.stamp != self._checked_scan:
            self._checked_scan = situation.needle.stamp
            error = max((depth - self.set_depth for depth in situation.depths_in_hindsight(HINDSIGHT)), key=abs)
            if abs(error) > MAX_DEPTH_ERROR:
                raise AbortError(f"the tip was {1e6 * error:+.0f} µm off its depth as the retina moved; try again")
            # Through backlash, a hand's tremor shakes the tip between the scans, where no encoder sees it.
            if self._handheld and abs(error) + SHAKE_SIGMAS * situation.depth_scatter > MAX_SHAKEN_ERROR:
                raise AbortError("the tip shakes too much for its depth to be sure; use a mounted robot")
        if (side_error := spatial.length((situation.target - situation.tip)[:2])) <= MAX_SIDE_ERROR:
            self._last_in_place = clock
        if clock - self._last_in_place > NOISE_TIME:
            raise AbortError(f"the tip is {1e6 * side_error:.0f} µm beside its target; steady the eye and try again")
        return self.to_set_depth()

    def stay(self) -> Array:
        """Keeps the depth at which a pause began."""
        if self._paused_depth is None:
            self._paused_depth = self._situation.depth
        return self._velocity(self._paused_depth)

    @property
    def _bound(self) -> float:
        """The deepest that the guard allows, m. NaN if the scans do not say."""
        return self._situation.min_thickness - BAND_MARGIN - SHORT_OF_BOUND

    def _checked_velocity(self, depth: float) -> Array:
        self._paused_depth = None
        self.check_layers()
        return self._velocity(depth)

    def _unloaded_tip(self) -> Array:
        """Returns the tip without the bend that the ILM causes. That springs back, so nothing steers against it."""
        situation, unbent, clock = self._situation, self._situation.tool.unbent[:3, 3], self._script.clock
        if not self.pierced:
            self._pierced_at = clock
        if situation.depth < 0 or clock - self._pierced_at > SPRING_TIME:
            self._tip_offset = situation.tip - unbent
        return unbent + self._tip_offset

    def _velocity(self, depth: float) -> Array:
        """Returns a velocity along the shaft, plus the retina's own motion so that the needle does not shear it."""
        situation, soon = self._situation, self._situation.tool.stamp + ARM_LAG
        current_depth = situation.depth
        if situation.thickness - current_depth < MIN_CLEARANCE:
            raise AbortError("the tip came too near the RPE; try a thicker place")
        slant = situation.axis / abs(situation.axis[2])
        rise_speed = situation.motion.rise(soon - 0.01, soon + 0.01) / 0.02
        fastest = PIERCING * min(max(situation.thickness / USUAL_THICKNESS, 1.0), 1.5)
        descent_speed = min(max(DEPTH_GAIN * (depth - current_depth), -BACKING), fastest * abs(situation.axis[2]))
        side_error = (situation.target - self._unloaded_tip() - slant * (self.set_depth - current_depth))[:2]
        rise_speed += situation.backlash.take_up(rise_speed - descent_speed)
        return slant * descent_speed + np.append(spatial.clamp_length(SIDE_GAIN * side_error, SIDE_SPEED), rise_speed)
