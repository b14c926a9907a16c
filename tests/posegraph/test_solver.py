from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from eyecell.posegraph.g2o import read_graph
from eyecell.posegraph.graph import PoseGraph
from eyecell.posegraph.lie import AFFINE, RIGID, inverse
from eyecell.posegraph.robust import solve
from eyecell.posegraph.solver import jacobians
from eyecell.sim.spiral import NOISES, position_error, spiral

GROUPS = pytest.mark.parametrize("group", [AFFINE, RIGID], ids=["affine", "rigid"])


@GROUPS
@pytest.mark.parametrize("size", [0, 1e-9, 1e-3, 0.9])
def test_exp_is_scipys_and_log_undoes_it(group, size):
    vectors = np.random.default_rng(0).normal(0, size, (40, group.size))
    assert group.exp(vectors) == pytest.approx(expm(group.hat(vectors)), abs=1e-9)
    assert group.log(group.exp(vectors)) == pytest.approx(vectors, abs=1e-9)


@GROUPS
def test_the_jacobians_match_finite_differences_far_from_the_solution(group):
    poses = group.exp(np.random.default_rng(1).normal(0, 0.5, (3, group.size)))
    graph = PoseGraph(group, poses[:2], np.array([[0, 1]]), poses[2:], np.eye(group.size)[None])
    steps = 1e-6 * np.eye(2 * group.size).reshape(-1, 2, group.size)
    numeric = [
        (graph.at(poses[:2] @ group.exp(d)).errors() - graph.at(poses[:2] @ group.exp(-d)).errors())[0] for d in steps
    ]
    assert jacobians(graph, graph.errors())[0] == pytest.approx(np.transpose(numeric) / 2e-6, abs=1e-6)


@pytest.mark.parametrize(("closures", "paper"), [(350, 1.13), (21, 3.15)])
def test_the_spiral_is_within_the_papers_error_and_false_closures_change_nothing(closures, paper):
    errors = []
    for seed in range(5):
        (clean, truth), (spoilt, _) = (spiral(NOISES[1], closures, seed, share) for share in (0, 0.1))
        solution = solve(spoilt)
        assert np.flatnonzero(~solution.kept).tolist() == list(range(len(clean.pairs), len(spoilt.pairs)))
        errors.append(position_error(solution.graph.poses, truth))
        assert errors[-1] == pytest.approx(position_error(solve(clean).graph.poses, truth), rel=0.02)
    assert np.median(errors) < paper


@pytest.mark.parametrize("overstated", [1, 400])
def test_closures_that_odometry_cannot_refute_are_outvoted(overstated):
    graph, truth = spiral(NOISES[0], 350, 0)
    wrong, measurements = np.arange(260, 590, 30), graph.measurements.copy()
    measurements[wrong] = measurements[wrong] @ AFFINE.exp(np.array([0, 0, 0, 0, 5, -4]))
    solution = solve(replace(graph, measurements=measurements, information=overstated * graph.information))
    assert np.flatnonzero(~solution.kept).tolist() == wrong.tolist()
    assert position_error(solution.graph.poses, truth) < 1


def test_a_ring_that_starts_wound_the_wrong_way_is_solved():
    truth = RIGID.exp(np.outer(np.arange(40), [1, 0, 2 * np.pi / 40]))
    pairs = np.column_stack([np.arange(40), np.roll(np.arange(40), -1)])
    steps = inverse(truth[pairs[:, 0]]) @ truth[pairs[:, 1]]
    graph = PoseGraph(RIGID, truth * [[1, -1, 1], [-1, 1, -1], [1, 1, 1]], pairs, steps, np.tile(np.eye(3), (40, 1, 1)))
    assert solve(graph).graph.poses == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(("name", "cost"), [("intel", 45.004), ("MIT", 41.21)])
def test_real_graphs_reach_their_optimum_with_every_edge(data, name, cost):
    solution = solve(read_graph(data / f"pose_graphs/{name}.g2o").graph)
    assert solution.kept.all()
    assert solution.cost == pytest.approx(cost, rel=0.01)
