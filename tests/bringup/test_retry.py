"""A node that crashes before the run has begun is started once more."""

import signal

import pytest

from eyecell.bringup.graph import NodeSpec
from eyecell.bringup.launcher import Graph
from eyecell.bringup.process import NodeProcess


@pytest.mark.parametrize(("cause", "retries"), [(signal.SIGSEGV, [True, False]), (signal.SIGKILL, [False])])
def test_only_the_first_crash_at_the_start_is_retried(tmp_path, cause, retries):
    with Graph(tmp_path / "nodes.log", lambda *_: None) as graph:
        graph.nodes.append(NodeProcess(NodeSpec("robot_kinematics"), 99))
        for retried in retries:
            graph.nodes[0].child.send_signal(cause)
            graph.nodes[0].child.wait()
            assert graph.retry_start(99) == retried
        assert ("started again" in (tmp_path / "nodes.log").read_text()) == retries[0]
