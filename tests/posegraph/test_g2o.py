import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.posegraph.g2o import read_graph, write_graph
from eyecell.sim.spiral import NOISES, spiral

RIGID_EDGE = "EDGE_SE2 {} {} 1 0 1.5707963267949 1 0 0 1 0 1\n"
UNIT = " ".join(map(str, np.eye(6)[np.triu_indices(6)]))


def read(tmp_path, text):
    (tmp_path / "graph.g2o").write_text(text)
    return read_graph(tmp_path / "graph.g2o")


def test_a_written_graph_reads_back_to_the_last_digit(tmp_path):
    graph, _ = spiral(NOISES[0], 21, 0)
    write_graph(tmp_path / "graph.g2o", graph, list(range(0, 750, 3)), fixed=4)
    file = read_graph(tmp_path / "graph.g2o")
    assert (file.ids[:3], file.fixed) == ([0, 3, 6], 4)
    for name in ("poses", "pairs", "measurements", "information"):
        assert np.array_equal(getattr(file.graph, name)[..., :2], getattr(graph, name)[..., :2])


def test_the_authors_order_of_values_is_kept(tmp_path):
    information = " ".join(map(str, np.diag([1, 2, 3, 4, 5, 6])[np.triu_indices(6)]))
    graph = read(tmp_path, f"Vertex 0 1 0 0 1 0 0\nVertex 1 1 0 0 1 3 0\nEdge 0 1 1 0 0 1 0 0 {information}\n").graph
    assert graph.cost() == pytest.approx(5 * 3**2)
    assert read(tmp_path, f"Edge 0 1 1 2 3 7 5 6 {UNIT}\n").graph.measurements[0, :2].tolist() == [[1, 2, 5], [3, 7, 6]]


def test_a_graph_without_vertex_lines_gets_its_poses_from_the_edges(tmp_path):
    file = read(tmp_path, "# a square\n" + "".join(RIGID_EDGE.format(10 + k, 10 + (k + 1) % 4) for k in (2, 0, 3, 1)))
    assert file.graph.poses[:, :2, 2] == pytest.approx(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), abs=1e-9)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (RIGID_EDGE.format(5, 6), "joins vertex 5 to vertex 0"),
        ("VERTEX_SE2 9 0 0 0", "joins vertex 9 to vertex 0"),
        (RIGID_EDGE.format(1, 1), "line 2: the edge joins vertex 1 to itself"),
        (RIGID_EDGE.format(1, "x"), "line 2: 'x' is not a vertex's id"),
        ("EDGE_SE2 1 2 1 0 0", "line 2: EDGE_SE2 needs 11 values, not 5"),
        ("EDGE_SE2 1 2 nan 0 0 1 0 0 1 0 1", "line 2: a value is 'nan'"),
        ("EDGE_SE2 1 2 1 0 0 1 1 0 1 0 1", "line 2: the information matrix is singular"),
        ("EDGE_SE2 1 2 1 0 0 -1 0 0 1 0 1", "line 2: the information matrix is singular, or not positive"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1", "line 2: 'VERTEX_SE3:QUAT' is not one of"),
        ("Vertex 1 1 0 0 1 0 0", "line 2: a graph is either affine or rigid"),
        ("VERTEX_SE2 1 0 0 0\nVERTEX_SE2 1 0 0 0", "line 3: vertex 1 is already on line 2"),
        ("FIX 7", "line 2: there is no vertex 7"),
    ],
)
def test_a_bad_graph_is_refused_by_its_line_or_vertex(tmp_path, second, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, RIGID_EDGE.format(0, 1) + second)


@pytest.mark.parametrize("matrix", ["1 2 2 4", "0 0 0 0", "1 0 0 -1"])
def test_a_singular_or_mirroring_matrix_is_refused(tmp_path, matrix):
    with pytest.raises(InputError, match="line 2: the matrix is singular, or it mirrors"):
        read(tmp_path, f"Edge 0 1 1 0 0 1 0 0 {UNIT}\nVertex 1 {matrix} 0 0\n")
