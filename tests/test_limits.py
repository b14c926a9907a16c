import resource

import pytest

from support.oversized import CAP, write_oversized
from support.runs import eyecell


@pytest.fixture(scope="module")
def oversized(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    return folder, write_oversized(folder)


@pytest.mark.parametrize("kind", ["image", "volume", "settings", "map", "graph", "table", "line of a log"])
def test_an_input_past_its_limit_is_refused_in_one_line_within_two_gigabytes(oversized, kind):
    folder, commands = oversized
    result = eyecell(*commands[kind], cwd=folder, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)))
    [line] = result.stderr.splitlines()
    assert result.returncode == 1
    assert "limit" in line or "more than" in line
    assert not (folder / "runs").exists()
