"""Sorts a campaign's runs into groups, and counts the outcomes in each."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eyecell.evaluation.campaigns.patients import PatientRun
from eyecell.evaluation.campaigns.shares import Share
from eyecell.evaluation.scores.judgement import Result

DISEASE = "sim.eye.disease"
_NUMBER = re.compile(r"(?<![\w.])[-+−]?\d+(\.\d+)?(e[-+]?\d+)?")


@dataclass(frozen=True)
class Group:
    runs: int
    shares: dict[Result, Share]
    name: str = ""
    span: tuple[float, float] | None = None
    """The least and the greatest value in a third of a drawn quantity, in SI units."""

    @property
    def facts(self) -> dict[str, object]:
        span = {"from": self.span[0], "to": self.span[1]} if self.span else {}
        return {"runs": self.runs, **span, **{key.name.lower(): share.facts for key, share in self.shares.items()}}


def count_outcomes(runs: Sequence[PatientRun], name: str = "", span: tuple[float, float] | None = None) -> Group:
    """Counts the runs that were judged."""
    results = [run.trial.result for run in runs if run.trial]
    return Group(len(results), {result: Share(results.count(result), len(results)) for result in Result}, name, span)


def group_by(runs: Sequence[PatientRun], name_of: Callable[[PatientRun], str]) -> list[Group]:
    names = sorted(set(map(name_of, runs)))
    return [count_outcomes([run for run in runs if name_of(run) == name], name) for name in names]


def group_by_quantity(runs: Sequence[PatientRun]) -> dict[str, list[Group]]:
    """Returns the groups for each drawn key but the disease. A key that is the same in all runs is left out."""
    groups = {key: _split(runs, key) for key in (runs[0].values if runs else ()) if key != DISEASE}
    return {key: parts for key, parts in groups.items() if len(parts) > 1}


def group_reasons(runs: Sequence[PatientRun], result: Result) -> dict[str, list[int]]:
    """Returns the patients for each reason of one outcome, the commonest first. Each number in it becomes N."""
    patients = defaultdict(list)
    for run in runs:
        if run.trial and run.trial.result is result:
            patients[_NUMBER.sub("N", run.trial.reason)].append(run.patient)
    return dict(sorted(patients.items(), key=lambda item: -len(item[1])))


def _split(runs: Sequence[PatientRun], key: str) -> list[Group]:
    """Splits by thirds of a number or of a vector's length, and otherwise by value. Equal values stay together."""
    if isinstance(runs[0].values[key], str | bool):
        return group_by(runs, lambda run: str(run.values[key]).lower())
    values = np.array([run.values[key] for run in runs], float)
    sizes = np.linalg.norm(values, axis=1) if values.ndim > 1 else values
    thirds = np.searchsorted(np.quantile(sizes, [1 / 3, 2 / 3]), sizes)
    groups = []
    for third, name in enumerate(("low", "middle", "high")):
        if len(members := np.flatnonzero(thirds == third)):
            span = float(sizes[members].min()), float(sizes[members].max())
            groups.append(count_outcomes([runs[index] for index in members.tolist()], name, span))
    return groups
