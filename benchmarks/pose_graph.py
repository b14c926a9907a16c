"""The paper's Table I, the growth of time and memory with size, and any g2o files beside GTSAM.

python benchmarks/pose_graph.py [FILE.g2o]...   # the files need `pip install gtsam`
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import timeit
from pathlib import Path

import numpy as np

from eyecell.posegraph.g2o import read_graph
from eyecell.posegraph.robust import solve
from eyecell.sim.spiral import NOISES, position_error, spiral

PAPER = {550: (1.18, 1.51, 1.54), 350: (0.78, 1.13, 1.33), 91: (1.71, 2.60, 3.01), 21: (1.97, 3.15, 3.92)}
SEEDS = range(20)


def median_error(noise: tuple[float, float], closures: int, false_share: float) -> float:
    cases = (spiral(noise, closures, seed, false_share) for seed in SEEDS)
    return float(np.median([position_error(solve(graph).graph.poses, truth) for graph, truth in cases]))


def table() -> None:
    print("Median error over 20 seeds: ours / with 10% false closures / the paper's")
    before = [np.median([position_error(g.poses, t) for g, t in (spiral(n, 21, s) for s in SEEDS)]) for n in NOISES]
    print("  before", *(f"{ours:20.2f} / {paper}" for ours, paper in zip(before, (17.99, 28.78, 36.05), strict=True)))
    for closures, papers in PAPER.items():
        cells = [
            (median_error(n, closures, 0), median_error(n, closures, 0.1), p)
            for n, p in zip(NOISES, papers, strict=True)
        ]
        print(
            f"  {closures:6}",
            *(f"{clean:14.2f} / {false:.2f} / {paper:.2f}" for clean, false, paper in cells),
            flush=True,
        )


def growth() -> None:
    times = []
    for laps in (20, 200):
        graph, _ = spiral(NOISES[0], 100 * laps, 0, laps=laps)
        times.append(min(timeit.repeat(lambda graph=graph: solve(graph), number=1, repeat=3)))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{len(graph.poses)} affine poses, {len(graph.pairs)} edges: {times[-1]:.2f} s, {peak:.0f} MB at most")
    print(f"  {times[1] / times[0]:.1f} times as long")


def beside_gtsam(path: Path) -> None:
    import gtsam

    factors, start = gtsam.readG2o(str(path), False)
    factors.add(gtsam.PriorFactorPose2(0, start.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-4)))
    graph = read_graph(path).graph
    methods = {
        "eyecell": lambda: solve(graph).cost,
        "GTSAM": lambda: 2 * factors.error(gtsam.LevenbergMarquardtOptimizer(factors, start).optimize()),
    }
    rounds = [[timeit.timeit(method, number=1) for method in methods.values()] for _ in range(15)]
    for (name, method), seconds in zip(methods.items(), np.median(rounds, axis=0), strict=True):
        print(f"{path.name} {name:8} cost {method():.3f} in {1e3 * seconds:.0f} ms")


if __name__ == "__main__":
    for file in sys.argv[1:]:
        beside_gtsam(Path(file))
    growth()
    table()
