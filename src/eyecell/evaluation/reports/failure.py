"""One picture of a run that was not a success, from the simulator's truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog, table
from eyecell.evaluation.reports.outcome import draw_outcome
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE, ILM, RPE, TRUTH, mark_phases
from eyecell.evaluation.reports.true_eye import draw_fundus, ellipse, wall_outline
from eyecell.evaluation.reports.views import LEGEND
from eyecell.evaluation.scores.outcome import MAX_SCLERA_FORCE, find_outcome
from eyecell.evaluation.scores.piercing import first_piercing
from eyecell.evaluation.scores.run import held_depths, tracked_depths
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.sim.anatomy import LENS_HEIGHT, LENS_RADII

NEAR = 0.8e-3
"""The height over the ILM from which the tip counts as at the retina, m."""


def draw_failure(settings: CellSettings, log: RunLog) -> Figure:
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    axes = figure.subplot_mosaic("ABC;ABD", width_ratios=(1, 1.15, 1.5), height_ratios=(2, 1))
    steps = log.paired(topics.TRUE_STATE, topics.TRUE_EYE)
    points = [spatial.apply(spatial.invert(eye.value), [truth.tip, truth.trocar]) for truth, eye in steps]
    tips, trocars = np.reshape(points, (-1, 2, 3)).transpose(1, 0, 2)
    _side_view(axes["A"], settings, tips, trocars[:1], np.array([bool(truth.touched) for truth, _ in steps], bool))
    _retina(axes["B"], settings, log, tips[[truth.insertion_depth > 0 and truth.depth > -NEAR for truth, _ in steps]])
    _depth(axes["C"], log)
    _force(axes["D"], log)
    for part in axes.values():
        part.spines[["top", "right"]].set_visible(False)
        part.tick_params(labelsize=8)
    return figure


def _side_view(axes: Axes, settings: CellSettings, tips: Array, trocar: Array, touched: Array) -> None:
    axes.fill(*(1e3 * wall_outline(settings.sim).T), facecolor="#fdf1ee", edgecolor=TRUTH)
    axes.fill(*(1e3 * ellipse((0, LENS_HEIGHT), *LENS_RADII[::2]).T), color="#cfe3f3")
    axes.plot(*(1e3 * tips[:, ::2].T), color=ESTIMATE, linewidth=1, label="tip's path")
    axes.plot(*(1e3 * tips[:1, ::2].T), ".", color=ESTIMATE, label="its start")
    axes.plot(*(1e3 * trocar[:, ::2].T), "o", color=BASELINE, fillstyle="none", label="trocar")
    if touched.any():
        axes.plot(*(1e3 * tips[touched, ::2].T), ".", color=RPE, markersize=4, label="tip, at a contact")
    axes.set(xlabel="x in the eye, mm", ylabel="z, mm", aspect="equal")
    axes.legend(fontsize=8, loc="center left", bbox_to_anchor=(0.07, 0.5), frameon=False)


def _retina(axes: Axes, settings: CellSettings, log: RunLog, near_tips: Array) -> None:
    if len(near_tips):
        axes.plot(*(1e3 * near_tips[:, :2].T), color="#7ab8ff", linewidth=0.8, label="tip, near the retina")
    if outcome := find_outcome(settings, log):
        draw_outcome(axes, settings, outcome)
    else:
        draw_fundus(axes, settings.sim)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(**LEGEND)
    axes.set(xlabel="x in the eye, mm", ylabel="y, mm")


def _depth(axes: Axes, log: RunLog) -> None:
    """Shows the time at the retina, or the whole run if the tip never came near."""
    inside = [truth for truth in log[topics.TRUE_STATE] if truth.insertion_depth > 0]
    if not inside:
        axes.text(0.5, 0.5, "The tip never entered the eye.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    near = [truth for truth in inside if truth.depth > -NEAR]
    time, depth, clearance = table(((truth.stamp, truth.depth, truth.clearance) for truth in inside), 3)
    axes.axhline(0, color=ILM, linewidth=0.8, label="ILM")
    axes.plot(time, 1e6 * (depth + clearance), color=RPE, linewidth=0.8, label="RPE")
    axes.plot(time, 1e6 * depth, color=TRUTH, linewidth=1, label="true tip")
    scanned, tracked, _ = tracked_depths(log)
    axes.plot(scanned, 1e6 * tracked, ".", color=ESTIMATE, markersize=3, label="tracked")
    held, _, asked = held_depths(log)
    axes.plot(held, 1e6 * asked, "--", color=BASELINE, label="set depth")
    for stamp, style, label in zip(first_piercing(log), ("-", ":"), ("pierced", "claimed"), strict=True):
        if np.isfinite(stamp):
            axes.axvline(stamp, color="#9b59b6", linestyle=style, linewidth=0.8, label=label)
    axes.invert_yaxis()
    if near:
        deepest = max(truth.depth + max(truth.clearance, 0) for truth in near)
        axes.set(xlim=(near[0].stamp - 0.2, near[-1].stamp + 0.2), ylim=(1e6 * deepest + 60, -1e6 * NEAR))
    axes.set_ylabel("µm below the ILM")
    axes.legend(fontsize=7, loc="upper center", ncols=4, frameon=False, columnspacing=1)
    mark_phases(axes, log)


def _force(axes: Axes, log: RunLog) -> None:
    time, force = table(((truth.stamp, spatial.length(truth.sclera_force)) for truth in log[topics.TRUE_STATE]), 2)
    axes.plot(time, 1e3 * force, color=TRUTH, linewidth=1)
    axes.axhline(1e3 * MAX_SCLERA_FORCE, color=RPE, linewidth=0.8, linestyle="--")
    axes.set(xlabel="s", ylabel="sclera, mN", xmargin=0)
    mark_phases(axes, log)
