"""Judges a run by the simulator's truth alone: harm, false success, gave up or success. No scorer can change it."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.scores.harm import find_harm
from eyecell.evaluation.scores.outcome import find_outcome, pierces
from eyecell.evaluation.scores.run import held_depth_error
from eyecell.messages import topics

MAX_DEPTH_ERROR, MAX_SIDE_ERROR = 30e-6, 75e-6
"""The errors against the set depth and the plan above which `done` is a false success, m."""


class Result(str, Enum):
    """The four outcomes, from the best to the worst."""

    SUCCESS = "success"
    GAVE_UP = "gave up"
    FALSE_SUCCESS = "false success"
    HARM = "harm"

    @property
    def is_defect(self) -> bool:
        return self in (Result.FALSE_SUCCESS, Result.HARM)


@dataclass(frozen=True)
class Judgement:
    result: Result | None
    """None for a run that would be a success, but has no truth to show it."""
    reason: str = ""

    @property
    def is_defect(self) -> bool:
        return self.result is not None and self.result.is_defect

    @property
    def facts(self) -> dict[str, object]:
        return {"outcome": self.result and self.result.value, "outcome_reason": self.reason or None}

    def __str__(self) -> str:
        word = self.result.value if self.result else "not judged"
        return f"{word}: {self.reason}" if self.reason else word


def judge_run(settings: CellSettings, log: RunLog, failure: str = "") -> Judgement:
    """Returns the run's outcome. `failure` is why the run as a whole ended early, if it did."""
    if not settings.chosen_scenario.phantom and (harm := find_harm(settings, log)):
        return Judgement(Result.HARM, "; ".join(harm))
    last = next(reversed(log[topics.PROCEDURE_STATUS]), None)
    if last is None or last.phase != "done":
        reason = (last and last.failure) or failure
        if last or settings.chosen_scenario.script:
            reason = reason or f"the run ended in phase {last.phase if last else 'prepare'}"
        if reason:
            return Judgement(Result.GAVE_UP, reason)
    if not log[topics.TRUE_STATE]:
        return Judgement(None, "there is no truth to judge by")
    if last and (false_claims := _find_false_claims(settings, log)):
        return Judgement(Result.FALSE_SUCCESS, f"it reported done, but {' and '.join(false_claims)}")
    return Judgement(Result.SUCCESS)


def _find_false_claims(settings: CellSettings, log: RunLog) -> list[str]:
    claims = []
    if pierces(log) and not any(truth.pierced for truth in log[topics.TRUE_STATE]):
        claims.append("never pierced")
    if (depth_error := held_depth_error(log).value or 0.0) > 1e6 * MAX_DEPTH_ERROR:
        claims.append(f"held {depth_error:.0f} µm from the set depth")
    if (outcome := find_outcome(settings, log)) and len(outcome.worked):
        side_error = np.linalg.norm(outcome.worked[:, None] - outcome.plan, axis=2).min(axis=1).max()
        if side_error > MAX_SIDE_ERROR:
            claims.append(f"worked {1e6 * side_error:.0f} µm beside its plan")
    return claims
