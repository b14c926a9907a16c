import codecs
import json
import runpy

import pytest

from eyecell.cell import CellSettings, load_settings
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.core.resources import share_dir
from eyecell.errors import EyecellError
from eyecell.files.settings_file import parse_assignment
from eyecell.files.tool import load_tool
from eyecell.messages import topics

TEXT = "# réglages\nsim:\n  seed: 4\n  eye: {breath: 1e-5}\nvessel_slam:\n\nrcm_controller.max_speed: 2e-3\n"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("cp1252"),
        TEXT.replace(": ", ":\N{NO-BREAK SPACE}").encode(),
    ],
    ids=["plain", "bom", "utf-16", "crlf", "code page in a comment", "no-break spaces"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "cell.yaml").write_bytes(data)
    settings = load_settings(tmp_path / "cell.yaml")
    assert (settings.sim.seed, settings.sim.eye.breath, settings.rcm_controller.max_speed) == (4, 1e-5, 2e-3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"sim:\n  seed: 1\n  seed: 2\n", "line 3: not valid YAML"),
        (b"sim:\n\tseed: 1\n", "line 2: not valid YAML"),
        ("\ntool: é.yaml".encode("cp1252"), "line 2: not UTF-8"),
        (b"- a list\n", "must hold `key: value` lines"),
        (b"version: 2\n", "format version 2; this eyecell reads 1"),
        (b"sim: {duration: .nan}\n", "finite"),
        (b"sim: {duration: true}\n", "should be a number"),
        (b"sim:\n  duration: 1,5\n", "bad value '1,5' for sim.duration"),
        (b"sim: 3\n", "sim is a section"),
        (b"procedure: {target: [1e-3]}\n", "procedure.target.1 is missing"),
        (b"[" * 5000, "not valid YAML"),
        (b"#" * 300_000, "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_cause_in_one_line(tmp_path, data, cause):
    (tmp_path / "cell.yaml").write_bytes(data)
    with pytest.raises(EyecellError) as caught:
        load_settings(tmp_path / "cell.yaml")
    [line] = str(caught.value).splitlines()
    assert "cell.yaml" in line
    assert cause in line


def test_the_resolved_settings_load_back_unchanged(tmp_path):
    changes = map(parse_assignment, ["procedure.target=[1e-3, -2e-3]", "camera=0", "seed=9", "tool=no: 1.yaml"])
    settings = load_settings(share_dir() / "config/cell.yaml", changes)
    assert (settings.sim.seed, settings.devices.fbg, settings.procedure.target) == (9, "emulator", (1e-3, -2e-3))
    (tmp_path / "settings.yaml").write_text(settings.to_yaml())
    assert load_settings(tmp_path / "settings.yaml") == settings


def test_a_relative_path_starts_from_the_file_that_gives_it(tmp_path):
    (tmp_path / "cell.yaml").write_text("tool: tools/mine.yaml\ndevices: {camera: 0}\n")
    settings = load_settings(tmp_path / "cell.yaml")
    assert (settings.tool, settings.devices.camera) == (str(tmp_path / "tools/mine.yaml"), "0")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("window: 3e-9", "window: 5e-9", "overlap"),
        ("1529e-9", "1529", "bad value 1529 for fbg.wavelengths.0.0"),
        ("[0.004, 0.030,", "[0.030, 0.004,", "zones must ascend"),
        ("  length: 0.045", "  #", "shaft.length is missing"),
    ],
)
def test_a_tool_file_that_would_give_wrong_forces_is_refused(tmp_path, old, new, cause):
    (tmp_path / "tool.yaml").write_text((share_dir() / "config/tools/three_zone.yaml").read_text().replace(old, new))
    with pytest.raises(EyecellError, match=cause):
        load_tool(str(tmp_path / "tool.yaml"))


def test_the_manual_lists_todays_settings_and_topics():
    docs = share_dir() / "docs"
    page = runpy.run_path(str(docs / "settings_page.py"))["settings_page"](CellSettings())
    assert (docs / "settings.md").read_text(encoding="utf-8") == page, "run `make docs`"
    listed = (docs / "topics.md").read_text(encoding="utf-8")
    assert [name for name in topics.RECORDABLE if f"`{name}`" not in listed] == []


def test_a_simulated_tracing_that_the_first_release_stored_gets_the_simulated_scanner(tmp_path):
    stored, file = (
        {"arm": "sim", "camera": "sim", "oct": "external", "reject_frozen": False},
        tmp_path / "settings.yaml",
    )
    for devices, scanner in (
        (stored, "sim"),
        (stored | {"controller": "own"}, "external"),
        (stored | {"camera": "0"}, "external"),
    ):
        file.write_text(json.dumps({"version": 1, "scenario": "tracing", "devices": devices}))
        assert load_settings(file).devices.oct == scanner


def test_each_loosened_limit_is_named_but_not_a_tightened_one_or_a_scenarios_own():
    guard = {"max_tip_force": 1.0, "min_clearance": 0, "max_sclera_force": 0.05, "eye_radius": 0}
    named = loosened_limits(load_settings(None, [("rcm_controller.guard", guard)]))
    assert [sentence.split()[0].rpartition(".")[2] for sentence in named] == [
        "max_tip_force",
        "min_clearance",
        "eye_radius",
    ]
    assert loosened_limits(load_settings(None, [("scenario", "sclera")])) == []
