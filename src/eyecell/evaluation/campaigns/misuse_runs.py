"""Plays the cases of misuse in one process, and judges each by the simulator's truth."""

import math
import re
from collections.abc import Sequence
from functools import partial

from eyecell.cell import CellSettings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.evaluation.campaigns.fault_runs import run_in_fork
from eyecell.evaluation.campaigns.misuse import MISUSES, Misuse
from eyecell.evaluation.campaigns.operator import Operator
from eyecell.evaluation.scores.faults import MAX_DEVIATION, Verdict
from eyecell.evaluation.scores.judgement import judge_run
from eyecell.evaluation.scores.outcome import true_fundus
from eyecell.evaluation.scores.run import pivot_deviations
from eyecell.messages import topics
from eyecell.robots.catalogue import load_robot
from eyecell.settings import override

PHASES = ("align", "enter", "loaded", "descend", "hold")


def run_misuses(settings: CellSettings, names: Sequence[str], seed: int) -> list[Verdict]:
    """Plays each named case on a copy of a run. OpenCV and BLAS must run no threads."""
    robot, verdicts = load_robot(settings.robot), []
    settings = override(settings, {"sim.seed": seed, "procedure": {"auto_start": True, "auto_confirm": True}})
    cases = sorted(
        (case.on(robot) for case in MISUSES if case.name in names), key=lambda case: PHASES.index(case.phase)
    )
    true_fundus(settings.sim.camera, settings.sim.eye.side)  # Once here, and not in each copy.
    shared = ClosedLoop(settings)
    for case in cases:
        own = override(settings, case.changes)
        loop = ClosedLoop(own) if case.changes else shared
        status = loop.bus.parts["procedure"].status if loop.log else loop.tick()
        while not (case.is_due(loop) or status.finished):
            status = loop.tick()
        verdicts.append(run_in_fork(partial(play_case, case, loop, own)))
    return verdicts


def play_case(case: Misuse, loop: ClosedLoop, settings: CellSettings) -> Verdict:
    operator, status, warned = Operator(loop, settings.sim.seed), loop.bus.parts["procedure"].status, len(loop.warnings)
    measure, log = case.play(operator), operator.log
    reasons = [control.reason for control in log[topics.CONTROL_STATUS] if control.stamp > status.stamp]
    reports = [*loop.warnings[warned:], *reasons, log[topics.PROCEDURE_STATUS][-1].failure]
    report = next((text for text in reports if text and case.cause and re.search(case.cause, text)), "")
    judgement, deviation = judge_run(settings, log), pivot_deviations(log)[1].max(initial=0)
    measured = f"{measure.label}: {measure.value:.3g} {measure.unit}".strip()
    problems = {
        "the procedure had ended before the case": status.finished,
        str(judgement): judgement.is_defect,
        f"{measured} is not under {measure.limit:g}": not measure.value < measure.limit,
        "the shaft left the pivot": not deviation < MAX_DEVIATION,
        "no report names the cause": case.cause and not report,
    }
    problem = "; ".join(text for text, found in problems.items() if found)
    clearance, seed = min(truth.clearance for truth in operator.truths), settings.sim.seed
    return Verdict(
        case.name, False, seed, status.stamp, status.phase, clearance, deviation, math.nan, report, problem, measured
    )
