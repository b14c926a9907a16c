"""Brings the tip to the trocar that the wide camera shows, and registers the pivot there."""

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.script import FAST, AbortError, Needs, Script, Steps

TROCAR = "trocar in view"
MAX_SURPRISE = 4e-3
"""How far the trocar may be from `procedure.trocar`, m: the setting's 3 mm, and the robot's own error."""
LOOK_STANDOFF, LOOK_TIME = 1.3e-3, 0.6
"""The distance, m, and the time, s, for which the tip waits in line with the trocar. There the camera errs least."""


def dock(script: Script, expected: Array, needs: Needs) -> Steps:
    """Without a wide camera, it takes `expected` for the trocar."""
    situation, trocar = script.situation, expected

    def in_line() -> Array:
        if (surprise := spatial.length(situation.trocar - expected)) > MAX_SURPRISE:
            raise AbortError(f"the trocar is seen {1e3 * surprise:.1f} mm from procedure.trocar; correct that setting")
        return script.unbent_at(situation.trocar - LOOK_STANDOFF * situation.axis)

    if situation.site and situation.site.sees_trocar:
        yield from script.move("align", (*needs, TROCAR), in_line, FAST, within=0.1e-3)
        yield from script.wait("align", (*needs, TROCAR), LOOK_TIME, lambda: script.toward(in_line(), FAST))
        trocar = situation.trocar
    yield from script.register_pivot(trocar, needs, within=10e-6)
