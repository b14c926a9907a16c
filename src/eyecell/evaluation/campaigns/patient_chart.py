"""Draws the outcomes of a campaign's groups, as small multiples."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eyecell.evaluation.campaigns.patient_groups import Group
from eyecell.evaluation.reports.drawn_values import unit_of
from eyecell.evaluation.reports.page import Picture
from eyecell.evaluation.scores.judgement import Result

COLOURS = dict(zip(Result, ("#6dbb8a", "#f0cf7a", "#9b59b6", "#b3261e"), strict=True))
COLUMNS = 6


def group_label(key: str, group: Group, between: str = " to ") -> str:
    """Returns a group's name, or else the span of its values in the key's unit."""
    if group.span is None:
        return group.name
    return between.join(dict.fromkeys(f"{round(unit_of(key)[0] * end, 3):.3g}" for end in group.span))


def chart_outcomes(groups: Mapping[str, list[Group]]) -> Picture:
    rows = math.ceil(len(groups) / COLUMNS)
    figure = Figure(figsize=(12, 0.5 + 1.55 * rows))
    # Fixed margins, because a layout engine takes seconds over so many axes.
    margins = {"bottom": 0.45 / figure.get_figheight(), "top": 1 - 0.6 / figure.get_figheight()}
    grid = figure.add_gridspec(rows, COLUMNS, left=0.04, right=0.99, hspace=0.7, wspace=0.08, **margins)
    for index, (key, parts) in enumerate(groups.items()):
        axes = figure.add_subplot(grid[index])
        _draw_bars(axes, key, parts)
        axes.set_yticks(*(([], []) if index % COLUMNS else ([0, 50, 100], ["0", "50", "100%"])))
    handles = [Patch(color=colour, label=result.value) for result, colour in COLOURS.items()]
    figure.legend(handles=handles, loc="upper center", ncols=len(handles), frameon=False, fontsize=9)
    caption = "Each bar is a third of the runs, or one kind. The line is the 95% interval of its share of successes."
    return Picture("Outcomes by each drawn quantity", f"{caption} A vector counts by its length.", figure)


def _draw_bars(axes: Axes, key: str, groups: list[Group]) -> None:
    for place, group in enumerate(groups):
        heights = [share.percentages[0] or 0.0 for share in group.shares.values()]
        bottoms = [sum(heights[:index]) for index in range(len(heights))]
        axes.bar(place, heights, 0.85, bottoms, color=list(COLOURS.values()))
        _, low, high = group.shares[Result.SUCCESS].percentages
        axes.plot([place, place], [low or 0.0, high or 0.0], color="#1d232b", linewidth=1)
    labels = [group_label(key, group, " to\n") for group in groups]
    is_crowded = len(groups) > 3
    axes.set_xticks(range(len(groups)), [label[:4] for label in labels] if is_crowded else labels)
    axes.set_title(", ".join(filter(None, [key.removeprefix("sim."), unit_of(key)[1]])), fontsize=8.5, pad=3)
    axes.set_ylim(0, 100)
    axes.tick_params(labelsize=7, length=0)
    axes.spines[:].set_visible(False)
