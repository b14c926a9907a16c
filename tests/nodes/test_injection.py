"""The demo, as separate processes over DDS."""

import json

import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from eyecell.bringup.health import FAILED, check_cell
from eyecell.bringup.services import probe_cell
from eyecell.messages import topics
from support.runs import LiveRun, eyecell, read_bag
from support.rviz import unmatched

pytestmark = pytest.mark.graph

NODES = {
    "sim", "vessel_slam", "oct_needle_tracker", "force_estimator", "robot_kinematics", "rcm_controller", "tip_fusion",
    "tip_detector", "trocar_detector", "procedure", "recorder",
}  # fmt: skip


@pytest.fixture(scope="module")
def demo(tmp_path_factory, ros_environment):
    out = tmp_path_factory.mktemp("demo") / "résultats: run #1"
    with LiveRun(out) as run:
        run.wait_for("enter")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("ROS_DOMAIN_ID", run.domain)
            run.seen = probe_cell(print)
        assert run.finish() == 0, run.output
    yield run
    (out / "bag/bag.mcap").unlink()


def test_each_node_is_its_own_process_and_none_outlives_the_run(demo):
    assert set(demo.nodes) == NODES
    assert demo.survivors() == []


def test_the_cell_meets_its_targets_against_truth(demo):
    metrics = json.loads((demo.out / "metrics.json").read_text())
    assert (metrics["outcome"], metrics["phase"], metrics["pierced"]) == ("success", "done", 1)
    assert 50 < metrics["from_requested_target_um"] < 1100
    assert metrics["trocar_deviation_max_mm"] > metrics["pivot_deviation_max_mm"]
    assert metrics["retina_rms_px"] < 5
    assert metrics["retina_rms_deg"] < 1
    assert metrics["pivot_deviation_max_mm"] < 1
    assert metrics["sideways_error_max_um"] < 50
    assert metrics["vessel_gap_min_um"] > 0
    assert metrics["needle_depth_error_max_um"] < 25
    assert metrics["held_depth_error_max_um"] < 15
    assert metrics["tip_error_kinematics_mm"] > 0.4
    assert metrics["tip_error_ratio"] < 0.25
    assert metrics["rpe_clearance_min_um"] > 0


def test_progress_and_results_are_printed_without_warnings(demo):
    for text in ("register", "swing", "insert", "hold", "done", "Pivot deviation", "report.html"):
        assert text in demo.output
    assert "warning" not in demo.output


def test_the_report_holds_its_pictures(demo):
    page = (demo.out / "report.html").read_text(encoding="utf-8")
    assert page.index("Outcome: success") < page.index("<table>")
    for title in ("Microscope view", "OCT B-scan", "Pivot deviation", "Forces", "Tip error"):
        assert f"<h2>{title}</h2>" in page
    assert page.count('src="data:image/') == page.count("src=") == 10


def test_tf_is_one_tree_that_holds_every_frame_in_use(demo):
    messages = read_bag(demo.out / "bag", "/tf", "/tf_static")
    edges = {
        (t.child_frame_id, t.header.frame_id) for series in messages.values() for m in series for t in m.transforms
    }
    parents = dict(edges)
    assert len(parents) == len(edges)
    assert set(parents.values()) - set(parents) == {"world"}
    elsewhere = {"", "world", "handle", "eye", "mosaic", "dense_map", "stomach"}
    assert set(parents) >= {topic.frame for topic in topics.RECORDABLE.values()} - elsewhere | {"tool_tip", "oct"}


def test_every_topic_that_rviz_shows_is_published_with_its_type_and_qos(demo):
    assert unmatched("cell", demo.seen["publishers"]) == []


def test_the_doctor_finds_the_rates_and_the_tree_in_order(demo):
    findings = {found.subject: found for found in check_cell(demo.seen)}
    assert (findings["/robot/measured_js"].detail, findings["TF tree"].verdict) == ("100 Hz", "ok")
    assert findings["Node sim"].verdict != FAILED


def test_the_estimators_give_the_same_results_offline(demo, tmp_path):
    result = eyecell("eval", demo.out, "--out", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    live, offline = (json.loads((out / "metrics.json").read_text()) for out in (demo.out, tmp_path))
    for key in ("retina_rms_px", "retina_rms_deg", "needle_depth_error_max_um", "tip_error_fused_mm"):
        assert offline[key] == pytest.approx(live[key], rel=0.02)
    assert max(offline[key] for key in ("retina_change_max_px", "needle_change_max_um", "force_change_max_mn")) < 1e-3


def test_every_node_reports_diagnostics(demo):
    reports = read_bag(demo.out / "bag", "/diagnostics")["/diagnostics"]
    assert {status.name for report in reports for status in report.status} == NODES


def test_the_bag_has_every_published_topic_and_keeps_latched_ones_latched(demo):
    with AnyReader([demo.out / "bag"]) as reader:
        durability = {c.topic: c.ext.offered_qos_profiles[0].durability.name for c in reader.connections}
        counts = {c.topic: c.msgcount for c in reader.connections}
    unused = {"/joy", "/robot/move_cp", "/robot/handle_wrench", "/robot/fixture", "/sim/hand_goal"}
    unused |= {"/clicked_point", "/procedure/cue", "/laser/pulse", "/sim/truth/burn", "/mosaic/pose", "/mosaic/path"}
    unused |= {"/dense/pose", "/dense/path", "/microscope/left/depth", "/sim/truth/capsule"}
    unused |= {topic.name for topic in topics.PICTURES}
    unused |= {"/microscope/tip", "/microscope/right/image_raw", "/microscope/right/camera_info"}
    assert set(topics.RECORDABLE) - set(durability) == unused
    latched = {name for name, kind in durability.items() if kind == "TRANSIENT_LOCAL"}
    assert latched - {"/procedure/plan", "/procedure/requested_target", "/retina/landmarks"} == {
        "/tf_static",
        "/robot/eye_marker",
        "/eye/model",
        "/robot_description",
        "/retina/map",
        "/retina/vessels",
        "/robot/operating_state",
    }
    assert (
        counts["/robot/measured_js"]
        == counts["/fbg/wavelengths"]
        == counts["/tip/pose"]
        == counts["/sim/truth/tool_tip"]
    )
    assert counts["/microscope/left/image_raw"] == counts["/retina/pose"]
    with (demo.out / "bag/bag.mcap").open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count == sum(counts.values())


@pytest.mark.slow
def test_two_runs_at_once_do_not_hear_each_other_and_load_changes_no_result(demo, tmp_path):
    with (
        LiveRun(tmp_path / "a", "--duration", 1.2) as same,
        LiveRun(tmp_path / "b", "--duration", 1.2, "--seed", 1) as other,
    ):
        assert (same.finish(), other.finish()) == (0, 0), same.output + other.output
    assert same.domain != other.domain

    def tips(run):
        return [
            (m.position.x, m.position.y, m.position.z) for m in read_bag(run.out / "bag", "/tip/state")["/tip/state"]
        ]

    assert tips(same) == tips(demo)[:120]
    assert len(tips(other)) == 120
    assert tips(other) != tips(same)
