"""A job's report: one HTML file with its pictures inside."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eyecell import __version__
from eyecell.evaluation.scores.metrics import Metric, write_metrics


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    figure: Figure
    wide: bool = False
    """Whether it takes the page's whole width."""

    def data_url(self) -> str:
        """Returns the figure as a data URL: JPEG for a photograph, and PNG for a plot."""
        kind, stream = "jpeg" if any(axes.images for axes in self.figure.axes[:2]) else "png", io.BytesIO()
        self.figure.savefig(stream, format=kind, dpi=130, pil_kwargs={"quality": 90} if kind == "jpeg" else {})
        return f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]


def new_axes(xlabel: str, ylabel: str, height: float = 3.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.4, height), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def write_report(
    out: Path,
    title: str,
    summary: str,
    facts: Mapping[str, object],
    metrics: list[Metric],
    pictures: list[Picture],
    tables: Sequence[Table] = (),
) -> None:
    """Writes report.html and metrics.json. `facts` go into the second only, but for the `outcome` among them."""
    write_metrics(out, {**facts, **({"tables": [asdict(table) for table in tables]} if tables else {})}, metrics)
    write_page(
        out, "report.html", title=title, summary=summary, metrics=metrics, pictures=pictures, tables=tables, facts=facts
    )


def write_page(out: Path, template: str, **values: object) -> None:
    """Writes report.html from a template in this folder. All text is escaped."""
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    page = templates.get_template(template).render(values, version=__version__)
    (out / "report.html").write_text(page, encoding="utf-8", errors="replace")
