import pytest

from eyecell.errors import OutputError
from eyecell.files.results import create_output


def test_earlier_results_are_refused_or_moved_aside_but_never_lost(tmp_path):
    out = create_output(tmp_path / "demo", "job", "first")
    with pytest.raises(OutputError, match="--move-aside"):
        create_output(out, "job", "refused")
    for text in ("second", "third"):
        create_output(out, "job", text, move_aside=True)
    assert (out / "settings.yaml").read_text() == "third"
    assert sorted(file.read_text() for file in tmp_path.glob("demo-*/settings.yaml")) == ["first", "second"]


def test_a_folder_that_holds_something_else_is_never_moved(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(OutputError, match="not empty"):
        create_output(tmp_path, "job", "", move_aside=True)


def test_jobs_started_in_the_same_second_get_their_own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({create_output(None, "slam", "") for _ in range(3)}) == 3
