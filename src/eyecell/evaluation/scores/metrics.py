"""A job's figures, as the terminal, the report and metrics.json show them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Metric:
    key: str
    label: str
    value: float | None
    unit: str = ""
    limit: float | None = None
    """The value should stay under this."""
    floor: float | None = None
    """The value should stay over this."""

    @property
    def shown(self) -> str:
        if self.value is None:
            return "no data"
        number = f"{self.value:.0f}" if isinstance(self.value, int) or abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"{number} {self.unit}".strip()

    @property
    def target(self) -> str:
        if self.floor is not None:
            return f"over {self.floor:g} {self.unit}".strip()
        return "" if self.limit is None else f"under {self.limit:g} {self.unit}".strip()

    @property
    def verdict(self) -> str:
        if not self.target or self.value is None:
            return ""
        met = (self.limit is None or self.value < self.limit) and (self.floor is None or self.value > self.floor)
        return "met" if met else "MISSED"


def write_metrics(out: Path, facts: Mapping[str, object], metrics: list[Metric]) -> None:
    content = {"version": FORMAT_VERSION, **facts, **{metric.key: metric.value for metric in metrics}}
    (out / "metrics.json").write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
