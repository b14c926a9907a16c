"""Scores the hover against the simulator's truth."""

from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.outcome import score_safety
from eyecell.evaluation.scores.scorer import Scorer
from eyecell.messages import topics


class HoverScorer(Scorer):
    def metrics(self) -> list[Metric]:
        steps = self.log.paired(topics.PROCEDURE_STATUS, topics.TRUE_STATE)
        heights = [-truth.depth for status, truth in steps if status.phase == "hover"]
        worst = max((1e6 * abs(height - self.settings.plugin.height) for height in heights), default=None)
        return [
            Metric("height_error_max_um", "Height against the set height, worst", worst, "µm", limit=60),
            *score_safety(self.settings, self.log),
        ]
