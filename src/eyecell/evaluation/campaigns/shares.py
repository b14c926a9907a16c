"""A share of runs, with its confidence interval."""

from dataclasses import dataclass
from functools import cached_property

from scipy.stats import binomtest

from eyecell.evaluation.scores.metrics import Metric


@dataclass(frozen=True)
class Share:
    count: int
    total: int

    @cached_property
    def percentages(self) -> tuple[float, float, float] | tuple[None, None, None]:
        """The share, and the ends of Wilson's 95% interval."""
        if not self.total:
            return None, None, None
        low, high = binomtest(self.count, self.total).proportion_ci(0.95, "wilson")
        return 100 * self.count / self.total, 100 * float(low), 100 * float(high)

    @property
    def facts(self) -> dict[str, float | None]:
        share, low, high = self.percentages
        return {"count": self.count, "percent": share, "low_percent": low, "high_percent": high}

    def metrics(self, key: str, label: str) -> list[Metric]:
        share, low, high = self.percentages
        return [
            Metric(f"{key}_percent", label, share, "%"),
            Metric(f"{key}_low_percent", "  95% interval from", low, "%"),
            Metric(f"{key}_high_percent", "  to", high, "%"),
        ]

    def __str__(self) -> str:
        share, low, high = self.percentages
        return "no data" if share is None else f"{self.count}: {share:.1f}% ({low:.1f} to {high:.1f})"
