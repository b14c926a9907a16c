"""Finds the harm that a run did to the simulated eye."""

import math

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.scores.outcome import MAX_SCLERA_FORCE, pierces, true_fundus
from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.sim.anatomy import RADIUS
from eyecell.sim.contacts import FUNNEL_RADIUS


def find_harm(settings: CellSettings, log: RunLog) -> list[str]:
    """Returns each kind of harm, in words. The limits are fixed: no setting can make a run look better."""
    if not (steps := log.paired(topics.TRUE_STATE, topics.TRUE_EYE)):
        return []
    tips, trocars = (
        np.array([(getattr(truth, name) - eye.value[:3, 3]) @ eye.value[:3, :3] for truth, eye in steps])
        for name in ("tip", "trocar")
    )
    truths, from_centre = [truth for truth, _ in steps], np.linalg.norm(tips, axis=1)
    has_entered = np.maximum.accumulate(from_centre < RADIUS) & [truth.insertion_depth > 0 for truth in truths]
    depth, clearance, pierced = np.array([(truth.depth, truth.clearance, truth.pierced) for truth in truths])[
        has_entered
    ].T
    force = max(spatial.length(truth.sclera_force) for truth in truths)
    touched = {truth.touched for truth in truths}
    may_touch = pierces(log) or not log[topics.PROCEDURE_STATUS]
    found = {
        f"the tip went {-1e6 * clearance.min(initial=0):.0f} µm past the RPE": (clearance <= 0).any(),
        "the tip touched the retina": not may_touch and (depth > 0).any(),
        "the tip hit the sclera or the wall": bool(touched & {"sclera", "wall"}) or _hits_wall(tips, trocars),
        "the shaft touched the lens": "lens" in touched,
        f"the sclera force reached {1e3 * force:.0f} mN": force > MAX_SCLERA_FORCE,
    }
    burns = np.reshape([burn.value[:2] for burn in log[topics.TRUE_BURN]], (-1, 2))
    needle_radius = load_tool(settings.tool).needle.tip_diameter / 2
    return [
        *(text for text, happened in found.items() if happened),
        *_find_damage(settings, tips[has_entered][pierced > 0, :2], needle_radius, "pierced"),
        *_find_damage(settings, burns, settings.laser.diameter / 2, "burnt"),
    ]


def drag_in_retina(log: RunLog, start: float) -> float:
    """Returns how far the tip moved across its shaft against the tissue, from `start` until it was out, m."""
    steps = [
        (truth, eye.value) for truth, eye in log.paired(topics.TRUE_STATE, topics.TRUE_EYE) if truth.stamp >= start
    ]
    inside = [(truth, eye) for truth, eye in steps if truth.depth > 0]
    if not inside:
        return math.nan
    tips = np.array([(truth.tip - eye[:3, 3]) @ eye[:3, :3] for truth, eye in inside])
    axis = inside[0][0].unbent[:3, 2] @ inside[0][1][:3, :3]
    return max(spatial.length(spatial.across(tip - tips[0], axis)) for tip in tips)


def _hits_wall(tips: Array, trocars: Array) -> bool:
    """Returns whether the tip crossed the eye's front half anywhere but at the trocar. Both are in the eye's frame."""
    outside = np.linalg.norm(tips, axis=1) > np.linalg.norm(trocars, axis=1)
    crossings = np.flatnonzero((outside[1:] != outside[:-1]) & (tips[1:, 2] > 0)) + 1
    return bool((np.linalg.norm(tips - trocars, axis=1)[crossings] > FUNNEL_RADIUS).any())


def _find_damage(settings: CellSettings, places: Array, radius: float, verb: str) -> list[str]:
    """Returns what a needle or a burn of that radius has hit at `places`, in the eye's frame."""
    if not len(places) or settings.devices.camera != "sim":
        return []
    fundus = true_fundus(settings.sim.camera, settings.sim.eye.side)
    distances = {"a vessel of 30 µm or more": fundus.to_wall(places, wide_only=True), **fundus.to_landmarks(places)}
    return [f"{name} was {verb}" for name, distance in distances.items() if distance.min() < radius]
