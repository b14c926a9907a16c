"""Runs the simulated cell with one fault. Unlike `eyecell run`, it goes on when a node dies: the harder case."""

import re
import resource
import signal
from dataclasses import replace
from pathlib import Path

from eyecell.bringup.graph import NodeSpec, Parameters, describe_graph
from eyecell.bringup.launcher import Graph, caught_signals
from eyecell.bringup.process import NodeProcess
from eyecell.cell import CellSettings
from eyecell.errors import GraphError
from eyecell.evaluation.campaigns.faults import NODES, Fault
from eyecell.messages import topics

WITNESS = "witness"
"""The name of a second recorder, which no fault touches, and of its bag."""
WITNESS_TOPICS = [each.name for each in (topics.TRUE_STATE, topics.PIVOT, topics.DIAGNOSTICS, *NODES.values()) if each]
FAULT_EVENT = re.compile(r"the fault (begins|ends) at ([\d.]+) s")


def run_with_fault(fault: Fault, settings: CellSettings, out: Path, environment: dict[str, str], domain: int) -> float:
    """Returns the simulated time at which the fault began. `out` must hold the settings."""
    events: list[re.Match[str]] = []
    began = None

    def listen(node: str, _: str, text: str) -> None:
        if node == "sim" and (found := FAULT_EVENT.fullmatch(text)):
            events.append(found)

    with caught_signals() as signals, Graph(out / "nodes.log", listen) as graph:
        graph.nodes.extend(NodeProcess(spec, domain) for spec in _describe(fault, settings, out, environment))
        while graph.nodes[0].child.poll() is None and not signals:
            graph.read_logs()
            while events:
                event, time = events.pop(0).groups()
                began = float(time) if event == "begins" else began
                for target in [node for node in graph.nodes if node.spec.node_name == fault.target]:
                    if event == "begins":
                        _begin_fault(fault, target)
                    else:
                        _end_fault(fault, target, graph, domain)
        simulator = graph.nodes[0]
    if signals:
        raise KeyboardInterrupt
    if began is None or not simulator.finished_the_run:
        raise GraphError(simulator.describe_exit())
    return began


def _describe(fault: Fault, settings: CellSettings, out: Path, environment: dict[str, str]) -> list[NodeSpec]:
    """Returns the nodes, with the simulator first and the second recorder last."""
    simulator, *nodes = describe_graph(settings, out, environment)
    recorder = nodes[-1]
    watching: Parameters = {"bag": str(out / WITNESS), "recorder.topics": WITNESS_TOPICS}
    added = {WITNESS: replace(recorder, alias=WITNESS, parameters=recorder.parameters | watching)}
    if fault.kind == "second_publisher":
        common = {name: value for name, value in recorder.parameters.items() if name != "bag"}
        publisher = replace(recorder, name="test_publisher", follows="arm", parameters=common | {"topic": fault.target})
        added = {publisher.name: publisher} | added
    followers = ",".join([str(simulator.parameters["followers"]), *(f"{k}={v.follows}" for k, v in added.items())])
    simulator = replace(simulator, parameters=simulator.parameters | {"followers": followers})
    peers: Parameters = {"peers": ",".join([str(simulator.parameters["peers"]), *added])}
    return [replace(node, parameters=node.parameters | peers) for node in (simulator, *nodes, *added.values())]


def _begin_fault(fault: Fault, target: NodeProcess) -> None:
    if fault.kind == "full_disk":  # Past this size its writes fail, as they do on a full disk.
        size = sum(file.stat().st_size for file in Path(str(target.spec.parameters["bag"])).iterdir())
        resource.prlimit(target.child.pid, resource.RLIMIT_FSIZE, (size + 100_000,) * 2)
    else:
        target.child.send_signal(signal.SIGSTOP if fault.kind == "stopped" else signal.SIGKILL)


def _end_fault(fault: Fault, target: NodeProcess, graph: Graph, domain: int) -> None:
    if fault.kind == "stopped":
        target.child.send_signal(signal.SIGCONT)
    elif fault.kind == "restarted":
        parameters = target.spec.parameters
        another_bag: Parameters = {"bag": f"{parameters['bag']}-2"} if "bag" in parameters else {}
        graph.nodes.insert(1, NodeProcess(replace(target.spec, parameters=parameters | another_bag), domain))
