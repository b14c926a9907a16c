"""One run of `eyecell eval`: the estimators on one bag, with one set of settings."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader

from eyecell.cell import CellSettings
from eyecell.cell.bag_inputs import Sources, choose_estimators, find_sources, read_sources
from eyecell.cell.estimators import Estimators
from eyecell.cell.settings import SCOPE_SCENARIOS, recorded_device
from eyecell.core.timing import StampOrder
from eyecell.errors import EyecellError, InputError
from eyecell.evaluation.scores.estimates import EstimateScorer, Series
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.bags.reader import is_truncated
from eyecell.jobs.outputs.exports import Exports
from eyecell.messages import topics
from eyecell.messages.bags import open_bag
from eyecell.messages.topics import Topic

TRUTH = (topics.TRUE_STATE, topics.TRUE_RETINA)
MAX_WARNINGS = 10

Progress = Callable[[Iterator[Any], int], Iterator[Any]]
"""Takes the items and their count, and yields the items while it shows the progress."""


@dataclass
class Evaluation:
    name: str
    estimators: list[str] = field(default_factory=list)
    metrics: list[Metric] = field(default_factory=list)
    series: dict[str, Series] = field(default_factory=dict)
    warnings: Counter[str] = field(default_factory=Counter)
    failure: str = ""

    def warn(self, text: str) -> None:
        self.warnings[text if text in self.warnings or len(self.warnings) < MAX_WARNINGS else "other warnings"] += 1


def check_bag(settings: CellSettings) -> None:
    with open_bag(Path(settings.replay.bag)) as reader:
        choose_estimators(reader, find_sources(reader, settings), settings)


def evaluate(name: str, settings: CellSettings, out: Path, progress: Progress | None = None) -> Evaluation:
    """Evaluates the bag `settings.replay.bag`. An error ends this run alone, and what came before it is kept."""
    result, scorer = Evaluation(name), EstimateScorer()
    try:
        with open_bag(Path(settings.replay.bag)) as reader:
            sources = find_sources(reader, settings)
            scorer = EstimateScorer(simulated_oct=recorded_device(Path(settings.replay.bag), "oct") == "sim")
            result.estimators = choose_estimators(reader, sources, settings)
            result.metrics = [Metric("bag_time_s", "Length of the bag", reader.duration / 1e9, "s")]
            if is_truncated(reader):
                result.warn(f"the bag was not finished; {reader.duration / 1e9:.3g} s of it can be read")
            if settings.scenario in SCOPE_SCENARIOS:
                from eyecell.jobs.evaluate_scope import evaluate_scope

                result.metrics += evaluate_scope(settings, sources, out, result.warn)
            else:
                _run(reader, sources, settings, out, scorer, result, progress)
    except EyecellError as error:
        result.failure = str(error)
    result.metrics += scorer.metrics()
    result.series = dict(scorer.series)
    return result


def _run(
    reader: AnyReader,
    sources: Sources,
    settings: CellSettings,
    out: Path,
    scorer: EstimateScorer,
    result: Evaluation,
    progress: Progress | None,
) -> None:
    steering = bool(settings.chosen_scenario.steers_by) and topics.PROCEDURE_STATUS in sources
    estimators, order = Estimators(settings, result.estimators, result.warn, steering), StampOrder()
    # Recorded estimates are read to be compared with the new ones. The unbent tip is not compared.
    wanted: set[Topic[Any]] = {*TRUTH, *estimators.inputs, *(estimators.outputs - {topics.MEASURED_CP})}
    chosen = {topic: name for topic, name in find_sources(reader, settings, wanted).items() if topic in wanted}
    messages = read_sources(reader, chosen, settings.replay.start)
    count = sum(reader.topics[name].msgcount for name in chosen.values())
    with Exports(out) as exports:

        def keep(topic: Topic[Any], value: Any, recorded: bool = False) -> None:
            scorer.add(topic, value, recorded)
            if topic in TRUTH or not recorded:
                exports.add(topic, value)

        for topic, connection, _, data in progress(messages, count) if progress else messages:
            try:
                value = topic.decode(reader.deserialize(data, connection.msgtype))
                if topic in TRUTH or topic in estimators.outputs:
                    keep(topic, value, recorded=True)
                    continue
                if topic.kind is not topics.Kind.COMMAND and order.jumped_back(topic, value.stamp):
                    result.warn("time ran backwards, so the estimators started afresh")
                    estimators = Estimators(settings, result.estimators, result.warn, steering)
                    scorer.restart()
                for output in estimators.feed(topic, value):
                    keep(*output)
            except InputError as error:
                result.warn(f"dropped a message on {connection.topic}: {error}")
        for output in estimators.flush():
            keep(*output)
