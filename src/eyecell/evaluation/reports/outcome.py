"""Pictures of what a procedure did to the simulated retina."""

from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from eyecell.cell import CellSettings
from eyecell.evaluation.reports.page import Picture, new_axes
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE
from eyecell.evaluation.reports.true_eye import draw_fundus
from eyecell.evaluation.reports.views import LEGEND
from eyecell.evaluation.scores.harm import drag_in_retina
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.outcome import Outcome, distance_from_request, find_outcome, score_procedure
from eyecell.evaluation.scores.piercing import score_piercing
from eyecell.evaluation.scores.run import trocar_deviation
from eyecell.evaluation.scores.scorer import Scorer
from eyecell.signals import RetinaPlan

CAPTIONS = {
    "injection": "The ring is the planned target, after it was moved off the vessels and the fovea.",
    "tracing": "The true tip over the vessel, and the same hand without Micron's help.",
    "photocoagulation": "White rings were planned. Dark ones were left out, for a vessel, the fovea or another zone.",
}


class OutcomeScorer(Scorer):
    """Scores where the needle or the burns went on the retina."""

    @cached_property
    def _outcome(self) -> Outcome | None:
        return find_outcome(self.settings, self.log)

    def metrics(self) -> list[Metric]:
        with_targets = score_procedure(self.settings, self.log, self._outcome)
        metrics = [*with_targets, distance_from_request(self._outcome), trocar_deviation(self.log)]
        if self.settings.scenario == "injection":
            drag = 1e6 * drag_in_retina(self.log, 0.0)
            metrics.append(Metric("drag_max_um", "Tip dragged in the retina", None if np.isnan(drag) else drag, "µm"))
            metrics += score_piercing(self.log)
        return metrics

    def pictures(self) -> list[Picture]:
        return plot_outcome(self.settings, self._outcome) if self._outcome else []


def plot_outcome(settings: CellSettings, outcome: Outcome) -> list[Picture]:
    return [_on_the_retina(settings, outcome), *([_errors(settings, outcome)] if len(outcome.worked) else [])]


def _on_the_retina(settings: CellSettings, outcome: Outcome) -> Picture:
    figure, axes = new_axes("x in the eye, mm", "y, mm", 4.8)
    draw_outcome(axes, settings, outcome)
    return Picture("On the retina", f"{CAPTIONS[settings.scenario]} The fovea and the disc are dotted.", figure)


def draw_outcome(axes: Axes, settings: CellSettings, outcome: Outcome) -> None:
    """Draws the plan and the work on the patient's retina, in millimetres of the eye's frame."""
    draw_fundus(axes, settings.sim)
    plan = 1e3 * outcome.plan
    if settings.scenario == "tracing":
        axes.plot(*(1e3 * outcome.unaided.T), color="white", linewidth=0.6, label="unaided")
        axes.plot(*(1e3 * outcome.worked.T), color="#00e5ff", linewidth=1, label="with the fixture")
    else:
        for place, state in zip(plan.tolist(), outcome.states, strict=True):
            colour = "#333" if state == RetinaPlan.AVOIDED else "white"
            axes.add_patch(Circle(place, max(1e3 * settings.laser.diameter / 2, 0.07), fill=False, color=colour))
        label = "burn" if settings.scenario == "photocoagulation" else "tip, while held"
        axes.plot(*(1e3 * outcome.worked.T), ".", color="#00e5ff", markersize=4, label=label)
    if outcome.requested is not None:
        axes.plot(*(1e3 * outcome.requested), "x", color="#ffe14d", label="asked for")
        plan = np.vstack([plan, 1e3 * outcome.requested])
    margin = 0.6 if settings.sim.eye.disease == "none" else 1.8  # A lesion is known by its edge.
    (x, y), reach = (plan.min(axis=0) + plan.max(axis=0)) / 2, np.ptp(plan, axis=0).max() / 2 + margin
    axes.set(xlim=(x - 1.3 * reach, x + 1.3 * reach), ylim=(y - reach, y + reach))
    axes.legend(**LEGEND)


def _errors(settings: CellSettings, outcome: Outcome) -> Picture:
    figure, axes = new_axes("x, µm", "y, µm", 4.8)
    if (outcome.unaided != outcome.meant).any():  # A hand holds the robot.
        axes.plot(*(1e6 * (outcome.unaided - outcome.meant).T), ".", color=BASELINE, markersize=4, label="unaided")
    axes.plot(*(1e6 * (outcome.worked - outcome.meant).T), ".", color=ESTIMATE, markersize=4, label="with the robot")
    axes.plot(0, 0, "k+", markersize=12)
    axes.set_aspect("equal", "datalim")
    axes.legend(fontsize=8, loc="upper right")
    return Picture("Error", "From the true place that was meant, which is the cross.", figure)
