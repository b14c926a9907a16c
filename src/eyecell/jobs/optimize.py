"""`eyecell optimize`: optimises a pose graph, and writes graph.g2o and a report."""

import time
from pathlib import Path

import numpy as np

from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE
from eyecell.evaluation.scores.metrics import Metric
from eyecell.posegraph.g2o import GraphFile, write_graph
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import inverse
from eyecell.posegraph.robust import solve


def run_graph_job(file: GraphFile, reject: bool, out: Path, source: str) -> list[Metric]:
    """Optimises and writes the graph with all its edges. metrics.json lists the lines of the rejected ones."""
    graph, initial, started = file.graph, file.graph.cost(), time.perf_counter()
    solution, anchor = solve(graph, reject), file.fixed or 0
    seconds, kept = time.perf_counter() - started, solution.kept
    solved = graph.at(graph.poses[anchor] @ inverse(solution.graph.poses[anchor]) @ solution.graph.poses)
    write_graph(out / "graph.g2o", solved, file.ids, file.fixed)
    metrics = [
        Metric("vertices", "Vertices", len(graph.poses)),
        Metric("edges", "Edges", len(graph.pairs)),
        Metric("rejected_edges", "Closures rejected", int((~kept).sum())),
        Metric("initial_cost", "Cost before, as g2o's chi2", initial if np.isfinite(initial) else None),
        Metric("final_cost", "Cost after, without the rejected", solution.cost),
        Metric("solve_ms", "Time, without reading", 1e3 * seconds, "ms"),
    ]
    pictures = [_picture("Before", graph, kept), _picture("After", solved, kept)]
    facts = {"input": source, "rejected_lines": np.array(file.lines)[~kept].tolist()}
    write_report(out, "eyecell: pose graph", f"{source}. The result is graph.g2o.", facts, metrics, pictures)
    return metrics


def _picture(title: str, graph: PoseGraph, kept: np.ndarray) -> Picture:
    figure, axes = new_axes("x", "y", 4.8)
    ends = np.pad(graph.poses[graph.pairs][..., :2, 2], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    for chosen, colour in ((kept & graph.closures, "#b8c2cc"), (kept & ~graph.closures, ESTIMATE), (~kept, BASELINE)):
        axes.plot(*ends[chosen].reshape(-1, 2).T, color=colour, linewidth=0.7)
    axes.set_aspect("equal", "datalim")
    return Picture(title, "Odometry is blue, closures are grey, and rejected ones orange.", figure)
