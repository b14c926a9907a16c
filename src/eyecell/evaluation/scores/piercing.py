"""Scores the cell's claim to have pierced the ILM against the truth."""

import math

from eyecell.cell.run_log import RunLog
from eyecell.evaluation.scores.metrics import Metric
from eyecell.messages import topics

MAX_DELAY_MS = 100
PIERCED, DELAY, FALSE_CLAIM = "pierced", "piercing_delay_ms", "piercing_claimed_falsely"
"""The keys of the metrics."""


def first_piercing(log: RunLog) -> tuple[float, float]:
    """Returns when the ILM was first pierced, and when the cell first claimed so, s. Never is infinity."""
    return (
        next((truth.stamp for truth in log[topics.TRUE_STATE] if truth.pierced), math.inf),
        next((status.stamp for status in log[topics.PROCEDURE_STATUS] if status.pierced), math.inf),
    )


def score_piercing(log: RunLog) -> list[Metric]:
    """A claim that comes before the piercing is false, and has no delay."""
    pierced, claimed = first_piercing(log)
    is_false = round(claimed, 6) < round(pierced, 6)
    delay = None if is_false or math.isinf(claimed) else round(1e3 * abs(claimed - pierced), 3)
    claimed_falsely = int(is_false) if log[topics.TRUE_STATE] else None
    return [
        Metric(DELAY, "Piercing sensed after", delay, "ms", MAX_DELAY_MS),
        Metric(FALSE_CLAIM, "Piercing claimed falsely", claimed_falsely, limit=1),
    ]
