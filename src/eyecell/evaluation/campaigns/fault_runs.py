"""Runs faults in one process, and reads what happened in a live run from its second recorder's bag."""

import math
import os
import pickle
import traceback
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from eyecell.cell import CellSettings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.core.timing import INPUT_TIMEOUT
from eyecell.errors import GraphError
from eyecell.evaluation.campaigns.faults import NODES, Fault
from eyecell.evaluation.scores.faults import Evidence, Verdict, judge
from eyecell.messages import topics
from eyecell.messages.bags import open_bag
from eyecell.messages.topics import Topic
from eyecell.settings import override
from eyecell.sim.faults import DeviceFault
from eyecell.sim.settings import TICK, FaultSettings

T = TypeVar("T")


def run_faults_in_process(settings: CellSettings, faults: Sequence[Fault], seed: int) -> list[Verdict]:
    """Runs one injection, and applies each fault to a copy of it. OpenCV and BLAS must run no threads."""
    cells = sorted(((fault.draw(settings, seed), fault) for fault in faults), key=lambda pair: pair[0].sim.fault.start)
    loop, verdicts = ClosedLoop(override(cells[0][0], {"sim.fault": FaultSettings().model_dump()})), []
    for cell, fault in cells:
        while loop.simulator.time < cell.sim.fault.start - 1.5 * TICK:
            loop.tick()
        verdicts.append(run_in_fork(partial(apply_fault, loop, fault, cell)))
    return verdicts


def apply_fault(loop: ClosedLoop, fault: Fault, cell: CellSettings) -> Verdict:
    loop.fault, phase = DeviceFault(cell.sim.fault), loop.tick().phase
    loop.warnings.clear()
    while loop.simulator.time < cell.sim.duration:
        loop.tick()
    series: dict[Topic[Any], list[Any]] = defaultdict(list)
    for topic, value in loop.log:
        series[topic].append(value)
    faulted = [status.reason for status in series[topics.CONTROL_STATUS] if status.stamp >= loop.fault.began]
    failures = [status.failure for status in series[topics.PROCEDURE_STATUS]]
    reports = [*loop.warnings, *filter(None, [*faulted, *failures])]
    return judge(fault, False, cell.sim.seed, _evidence(loop.fault.began, series, reports, phase))


def run_in_fork(work: Callable[[], T]) -> T:
    """Returns the result of `work` from a forked process. A running script cannot be copied in any other way."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            with os.fdopen(writer, "wb") as pipe:
                pickle.dump(work(), pipe)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        data = pipe.read()
    os.waitpid(child, 0)
    if not data:
        raise GraphError("a copy of the cell crashed")
    return pickle.loads(data)


def judge_live_run(bag: Path, fault: Fault, cell: CellSettings, began: float) -> Verdict:
    """Uses the times of arrival, since a fault may have spoiled the stamps. It ignores the recorder's own reports."""
    series: dict[Topic[Any], list[Any]] = defaultdict(list)
    arrivals, reports, phase = [], [], ""
    with open_bag(bag) as reader:
        for connection, nanoseconds, data in reader.messages():
            topic, time = topics.RECORDABLE[connection.topic], nanoseconds / 1e9
            if topic is NODES.get(fault.target):
                arrivals.append(time)
            if topic is topics.DIAGNOSTICS and time >= began:
                statuses = cast(Any, reader.deserialize(data, connection.msgtype)).status
                reports += [f"{s.name}: {s.message}" for s in statuses if s.level and s.name != bag.name]
            elif topic in (topics.TRUE_STATE, topics.PIVOT, topics.CONTROL_STATUS, topics.PROCEDURE_STATUS):
                series[topic].append(topic.decode(reader.deserialize(data, connection.msgtype)))
                phase = series[topic][-1].phase if topic is topics.PROCEDURE_STATUS and time < began else phase
    return judge(fault, True, cell.sim.seed, _evidence(_first_missed(arrivals) or began, series, reports, phase))


def _first_missed(arrivals: list[float]) -> float | None:
    """Returns when a node's first missing output was due. That times its failure better than the signal does."""
    gaps = [later - earlier for earlier, later in zip(arrivals, [*arrivals[1:], math.inf], strict=False)]
    period = sorted(gaps)[len(gaps) // 2] if gaps else 0.0
    return next((time + period for time, gap in zip(arrivals, gaps, strict=True) if gap > period + INPUT_TIMEOUT), None)


def _evidence(due: float, series: dict[Topic[Any], list[Any]], reports: list[str], phase: str) -> Evidence:
    pivot = series[topics.PIVOT][0].value if series[topics.PIVOT] else None
    return Evidence(due, series[topics.TRUE_STATE], pivot, series[topics.CONTROL_STATUS], reports, phase)
