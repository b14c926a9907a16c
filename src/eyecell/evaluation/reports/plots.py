"""A run's series over time."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eyecell.cell.run_log import RunLog, table
from eyecell.evaluation.reports.page import Picture, new_axes
from eyecell.evaluation.scores import run as scores
from eyecell.geometry import spatial
from eyecell.messages import topics

TRUTH, ESTIMATE, BASELINE = "#1d232b", "#0a84c1", "#e07b18"
ILM, RPE = "#17753a", "#b3261e"


def plot_run(log: RunLog) -> list[Picture]:
    return [plot(log) for plot in (_pivot, _forces, _tip, _depth, _retina)]


def _pivot(log: RunLog) -> Picture:
    figure, axes = timeline(log, "µm")
    time, deviation = scores.pivot_deviations(log)
    axes.plot(time, 1e6 * deviation, color=ESTIMATE, linewidth=1)
    return Picture("Pivot deviation", "From the registered pivot to the robot's true, unbent shaft.", figure)


def _forces(log: RunLog) -> Picture:
    figure, axes = timeline(log, "mN")
    time, estimate = table(((tip.stamp, spatial.length(tip.sclera_force)) for tip in log[topics.TIP_STATE]), 2)
    axes.plot(time, 1e3 * estimate, color=ESTIMATE, linewidth=2, label="sclera, from the gratings")
    truths = log[topics.TRUE_STATE]
    forces = ((truth.stamp, spatial.length(truth.sclera_force), spatial.length(truth.tip_force)) for truth in truths)
    time, sclera, tip = table(forces, 3)
    axes.plot(time, 1e3 * sclera, color=TRUTH, linewidth=0.8, label="sclera, true")
    axes.plot(time, 1e3 * tip, color=BASELINE, linewidth=0.8, label="tip, true")
    axes.legend(fontsize=8, loc="center right")
    return Picture("Forces", "Across the shaft. It bends when a second instrument turns the eye.", figure)


def _tip(log: RunLog) -> Picture:
    figure, axes = timeline(log, "mm")
    time, fused, kinematic, _ = scores.tip_errors(log)
    axes.plot(time, 1e3 * kinematic, color=BASELINE, label="kinematics alone")
    axes.plot(time, 1e3 * fused, color=ESTIMATE, label="fused")
    axes.legend(fontsize=8, loc="center right")
    return Picture("Tip error", "Distance from the true, bent tip.", figure)


def _depth(log: RunLog) -> Picture:
    figure, axes = timeline(log, "µm below the ILM")
    time, depth, clearance = table(((t.stamp, t.depth, t.clearance) for t in log[topics.TRUE_STATE]), 3)
    near = np.where(depth > -0.5e-3, 1e6, np.nan)
    axes.plot(time, near * depth, color=TRUTH, linewidth=0.8, label="true tip")
    axes.plot(time, near * (depth + clearance), color=RPE, linewidth=0.8, label="RPE")
    scanned, tracked, _ = scores.tracked_depths(log)
    axes.plot(scanned, 1e6 * tracked, ".", color=ESTIMATE, markersize=4, label="tracked")
    held, _, asked = scores.held_depths(log)
    axes.plot(held, 1e6 * asked, "--", color=BASELINE, label="set depth")
    axes.axhline(0, color=ILM, linewidth=0.8, label="ILM")
    axes.set_ylim(1e6 * (depth + clearance)[depth > -0.5e-3].max(initial=250e-6) + 80, -560)
    axes.legend(fontsize=8, loc="center left")
    return Picture("Needle depth", "The retina moves with breath and pulse, and the needle follows it.", figure)


def _retina(log: RunLog) -> Picture:
    figure, axes = timeline(log, "px")
    time, shift, _ = scores.retina_errors(log)
    axes.plot(time, shift, color=ESTIMATE)
    caption = "At the image's centre. The map is flat and the retina is not, so the error grows as the eye turns."
    return Picture("Retina position error", caption, figure)


def timeline(log: RunLog, unit: str) -> tuple[Figure, Axes]:
    """Returns axes over the whole run, with the procedure's phases marked."""
    figure, axes = new_axes("s", unit)
    stamps = [truth.stamp for truth in log[topics.TRUE_STATE]] or [tip.stamp for tip in log[topics.TIP_STATE]] or [0.0]
    axes.set_xlim(stamps[0], max(stamps[-1], stamps[0] + 0.01))
    mark_phases(axes, log)
    return figure, axes


def mark_phases(axes: Axes, log: RunLog) -> None:
    """Shades and names the procedure's longer phases, within the time that the axes show."""
    first, last = axes.set_xlim(axes.get_xlim())
    shown = (status for status in log[topics.PROCEDURE_STATUS] if first <= status.stamp <= last)
    phases = itertools.groupby(shown, lambda status: status.phase)
    spans = [(phase, [status.stamp for status in statuses]) for phase, statuses in phases]
    for index, (phase, stamps) in enumerate(span for span in spans if span[1][-1] - span[1][0] > (last - first) / 15):
        axes.axvspan(stamps[0], stamps[-1], color="#f1f3f6" if index % 2 else "white", zorder=0)
        middle = (stamps[0] + stamps[-1]) / 2
        axes.text(middle, 1.02, phase, transform=axes.get_xaxis_transform(), ha="center", fontsize=6.5)
