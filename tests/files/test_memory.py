import os

import numpy as np
import pytest

from eyecell.files.memory import Memory, path_for_device


def test_what_is_stored_is_recalled_exactly_by_another_process_until_it_is_forgotten_or_a_day_old():
    path, values = path_for_device("pivot", "sher"), np.array([1e-3 / 3, 0.0, -1e-12])
    assert path != path_for_device("pivot", "hybrid")
    Memory(path).store(values)
    assert Memory(path).recall((3,)).tolist() == values.tolist()
    os.utime(path, (0, path.stat().st_mtime - 86400))
    assert Memory(path).recall((3,)) is None
    Memory(path).store(None)
    assert not path.exists()


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "values": [0, 0, 0]}', '{"version": 1, "values": [0, NaN, 0]}', '{"version": 1}']
)
def test_a_damaged_file_is_named_in_a_warning_and_not_used(text, tmp_path):
    warnings, path = [], tmp_path / "pivot.json"
    path.write_text(text)
    assert Memory(path, warnings.append).recall((3,)) is None
    assert str(path) in warnings[0]


def test_a_folder_that_cannot_be_written_is_a_warning(tmp_path):
    warnings = []
    (tmp_path / "file").touch()
    Memory(tmp_path / "file/pivot.json", warnings.append).store(np.zeros(3))
    assert "a restart would lose it" in warnings[0]
