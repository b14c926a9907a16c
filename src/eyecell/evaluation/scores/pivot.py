"""Scores the pivot sweep from measured joints, beside the paper's reference method."""

import math

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.cell.run_log import RunLog, table
from eyecell.evaluation.reports.page import Picture
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE, timeline
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.scorer import Scorer
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.procedures.pivot import sweep_phase
from eyecell.settings import override

LIMIT_MM = 0.05
WEAK_SPEED = 0.3
COLOURS = {"proposed": ESTIMATE, "reference": BASELINE}


class PivotScorer(Scorer):
    with_cell_figures = False

    def __init__(self, settings: CellSettings, log: RunLog) -> None:
        finished = any(status.phase == "done" for status in log[topics.PROCEDURE_STATUS][-1:])
        self._metrics, self._pictures = report_sweeps(settings, log, finished and settings.devices.arm == "sim")

    def metrics(self) -> list[Metric]:
        return self._metrics

    def pictures(self) -> list[Picture]:
        return self._pictures


def report_sweeps(settings: CellSettings, log: RunLog, compare: bool) -> tuple[list[Metric], list[Picture]]:
    if not compare:
        picture = _plot({settings.rcm_controller.method: log}, "Pivot deviation", "From measured joints.")
        return score_sweeps(settings, log), [picture]
    metrics, pictures = compare_methods(settings, log)
    return score_sweeps(settings, log) + metrics, pictures


def measured_deviations(log: RunLog) -> Array:
    """Returns the time, and Zhou's (13): the distance from the pivot to the shaft that the measured joints give."""
    pairs = log.paired(topics.PIVOT, topics.TIP_STATE)
    return table(((tip.stamp, spatial.shaft_distance(tip.unbent, pivot.value)) for pivot, tip in pairs), 2)


def score_sweeps(settings: CellSettings, log: RunLog) -> list[Metric]:
    time, deviation = measured_deviations(log)
    metrics = [Metric("measured_deviation_max_mm", "Pivot deviation, worst", _worst(deviation), "mm", LIMIT_MM)]
    angles, rates, steps = [], [], log.paired(topics.PROCEDURE_STATUS, topics.TIP_STATE)
    for ratio in settings.pivot.ratios:
        tips = [tip for status, tip in steps if status.phase == sweep_phase(ratio)]
        worst = _worst(deviation[np.isin(time, [tip.stamp for tip in tips])])
        metrics.append(Metric(f"deviation_at_{ratio:g}_mm", f"  at λ = {ratio:g}", worst, "mm", LIMIT_MM))
        if len(tips) > 2:
            swung = [math.degrees(math.acos(min(float(tip.unbent[:3, 2] @ tips[0].unbent[:3, 2]), 1))) for tip in tips]
            quarter, three_quarters = np.interp(np.array([0.25, 0.75]) * swung[-1], swung, [tip.stamp for tip in tips])
            angles.append(swung[-1])
            rates.append(float(swung[-1] / 2 / (three_quarters - quarter)) if swung[-1] else 0.0)
    return [
        *metrics,
        Metric("sweep_deg", "Angle swept, least", min(angles, default=None), "deg"),
        Metric("sweep_rate_deg_s", "Rate over the middle half, least", min(rates, default=None), "deg/s"),
    ]


def compare_methods(settings: CellSettings, log: RunLog) -> tuple[list[Metric], list[Picture]]:
    """Runs the other method, and both on a weakened arm, in one process with the same script and seed."""
    method = settings.rcm_controller.method
    other = "reference" if method == "proposed" else "proposed"
    slow = WEAK_SPEED * settings.sim.arm_speed
    usual = {method: log, other: _simulate(settings, other, settings.sim.arm_speed)}
    weak = {name: _simulate(settings, name, slow) for name in COLOURS}
    runs = [(other, f"{other} method", usual[other])]
    runs += [(f"weak_{name}", f"{name} method, weakened arm", run) for name, run in weak.items()]
    metrics = [
        Metric(f"{key}_deviation_max_mm", label.capitalize(), _worst(measured_deviations(run)[1]), "mm")
        for key, label, run in runs
    ]
    usual_caption = "From measured joints. The methods differ little while the actuators keep up."
    weak_caption = f"The actuators saturate at {slow:.0%} of their speed. A curve ends where the guard stopped it."
    return metrics, [_plot(usual, "Pivot deviation", usual_caption), _plot(weak, "With a weakened arm", weak_caption)]


def _simulate(settings: CellSettings, method: str, arm_speed: float) -> RunLog:
    no_imaging = {"camera": "external", "oct": "external"}
    changes = {"rcm_controller.method": method, "sim.arm_speed": arm_speed, "devices": no_imaging}
    return ClosedLoop(override(settings, changes)).run()


def _plot(runs: dict[str, RunLog], title: str, caption: str) -> Picture:
    figure, axes = timeline(next(iter(runs.values())), "mm")
    for name in sorted(runs, reverse=True):
        time, deviation = measured_deviations(runs[name])
        axes.plot(time, 1e3 * deviation, color=COLOURS[name], linewidth=2 if name == "reference" else 0.8, label=name)
    axes.legend(fontsize=8, loc="upper right")
    return Picture(title, caption, figure)


def _worst(deviations: Array) -> float | None:
    return 1e3 * float(deviations.max()) if len(deviations) else None
