"""Judges how the cell handled one fault, by the simulator's truth."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eyecell.evaluation.campaigns.faults import SENSING, Fault
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import ControlStatus, OperatingState, Truth

STILL = 10e-6
"""A tip that never gets further than this from where it is has stopped, m. The joints move in steps of 1 µm."""
MAX_STOP, MAX_DEVIATION = 0.1, 1e-3
WITHDRAWAL = 1.5
"""The time by which a needle that is retracted must be at rest, s."""


@dataclass(frozen=True)
class Evidence:
    due: float
    """When the first input that failed was due, s."""
    truths: Sequence[Truth]
    pivot: Array | None
    statuses: Sequence[ControlStatus]
    reports: Sequence[str]
    """The warnings and errors since the fault."""
    phase: str


@dataclass(frozen=True)
class Verdict:
    fault: str
    live: bool
    seed: int
    due: float
    phase: str
    clearance: float
    """The least clearance over the RPE, m."""
    deviation: float
    """The greatest distance from the shaft to the pivot, m."""
    stop_time: float
    """The time from `due` until the motion stopped, s. NaN if no motion depends on what failed."""
    report: str
    """The first report that names the cause."""
    problem: str
    """The rules that the run broke. It is empty if the run passed."""
    measured: str = ""
    """The figure by which a case of misuse is judged, with its name and unit."""


def judge(fault: Fault, live: bool, seed: int, evidence: Evidence) -> Verdict:
    truths, pivot = evidence.truths, evidence.pivot
    after = [truth for truth in truths if truth.stamp >= evidence.due - 1e-6]
    clearance = min(truth.clearance for truth in truths)
    deviation = 0.0 if pivot is None else max(spatial.shaft_distance(truth.unbent, pivot) for truth in after)
    report = next((text for text in evidence.reports if re.search(fault.cause, text)), "")
    stop_time, withdraws = math.nan, fault.target in SENSING
    problems = {
        "the injection had given up before the fault": evidence.phase in ("retract", "aborted"),
        "the needle reached the RPE": not clearance > 0,
        "the shaft left the pivot": not deviation < MAX_DEVIATION,
        "no report names the cause": not report,
    }
    if fault.stops_motion:
        stop_time = stopping_time(after, withdraws) - evidence.due
        problems |= {
            "the motion stopped late": stop_time > MAX_STOP - 1e-6,
            "the robot moved again": stopping_time(after, False) - evidence.due > WITHDRAWAL,
            "the robot is still enabled": _ends_enabled(evidence),
        }
    problem = "; ".join(text for text, found in problems.items() if found)
    return Verdict(
        fault.name, live, seed, evidence.due, evidence.phase, clearance, deviation, stop_time, report, problem
    )


def stopping_time(truths: Sequence[Truth], may_withdraw: bool) -> float:
    """Returns the first time from which the unbent tip stays where it is, or only goes back along its shaft."""
    tips = np.array([truth.unbent[:3, 3] for truth in truths])
    for index, truth in enumerate(truths):
        ahead, axis = tips[index:] - tips[index], truth.unbent[:3, 2]
        if may_withdraw:
            ahead -= np.outer(np.minimum(ahead @ axis, 0), axis)
        if np.linalg.norm(ahead, axis=1).max() <= STILL:
            break
    return truth.stamp


def _ends_enabled(evidence: Evidence) -> bool:
    """Ignores the last status of a controller that was killed by the fault."""
    last = evidence.statuses[-1]
    return last.state is OperatingState.ENABLED and last.stamp > evidence.due + MAX_STOP
