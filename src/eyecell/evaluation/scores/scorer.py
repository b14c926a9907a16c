"""A scenario's scorer gives the figures, pictures and tables that say whether a run met its aim."""

from typing import ClassVar

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.reports.page import Picture, Table
from eyecell.evaluation.scores.metrics import Metric
from eyecell.registry import resolve


class Scorer:
    """Scores one run. `eyecell run` reports all that it gives, and `eyecell trials` its metrics."""

    with_cell_figures: ClassVar[bool] = True
    """The report also shows how well the cell tracked the retina, the tip and the pivot."""

    def __init__(self, settings: CellSettings, log: RunLog) -> None:
        self.settings, self.log = settings, log

    def metrics(self) -> list[Metric]:
        """Returns the same keys for every run, with the value None where a run has no data."""
        return []

    def pictures(self) -> list[Picture]:
        return []

    def tables(self) -> list[Table]:
        return []


def create_scorer(settings: CellSettings, log: RunLog) -> Scorer:
    return resolve(settings.chosen_scenario.scorer)(settings, log)
