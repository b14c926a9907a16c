"""Scores a recorded run and writes its report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.reports import views
from eyecell.evaluation.reports.believed_eye import picture_of_run
from eyecell.evaluation.reports.drawn_values import patient_table
from eyecell.evaluation.reports.page import Picture, Table, write_report
from eyecell.evaluation.reports.plots import plot_run
from eyecell.evaluation.reports.tracking import score_tracking, show_tracking
from eyecell.evaluation.scores.judgement import Judgement, judge_run
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.run import score_run
from eyecell.evaluation.scores.scorer import create_scorer
from eyecell.files.results import BAG_FOLDER
from eyecell.files.tool import load_tool
from eyecell.messages import topics
from eyecell.messages.bag_repair import is_unfinished, repair_bag
from eyecell.messages.bags import open_bag, read_at

T = TypeVar("T")


def read_run(out: Path) -> RunLog:
    """Reads a run, and repairs its bag first if the recorder did not close it. The log may be empty."""
    bag = out / BAG_FOLDER
    if is_unfinished(bag):
        repair_bag(bag)
    return RunLog.from_bag(bag) if (bag / "metadata.yaml").exists() else RunLog([])


def report_run(
    out: Path, settings: CellSettings, log: RunLog, failure: str, judgement: Judgement | None = None
) -> list[Metric]:
    statuses, simulated = log[topics.PROCEDURE_STATUS], settings.devices.arm == "sim"
    phase = statuses[-1].phase if statuses else None
    outcome = f"The run ended early: {failure}." if failure else f"Its last phase was '{phase}'." if phase else ""
    origin = f"Simulated, with the {settings.robot.name} robot and seed {settings.sim.seed}, and scored from the bag."
    if not simulated:
        origin = f"With the {settings.robot.name} robot on ros2_control. Any truth is the simulated eye's."
    run = {"simulated": simulated, "scenario": settings.scenario, "robot": settings.robot.name}
    facts = {**(judgement or judge_run(settings, log, failure)).facts, **run, "seed": settings.sim.seed, "phase": phase}
    facts |= {"failure": failure or None, "loosened_limits": loosened_limits(settings)}
    if shows_real_images(settings, log):
        return _report_tracking(out, settings, log, outcome, facts)
    metrics, pictures, tables = _findings(out, settings, log)
    if log[topics.TRUE_STATE]:
        facts |= {"patient": settings.sim.patient, "patient_values": settings.sim.patient_values}
        if settings.sim.patient:
            origin += f" The eye is that of patient {settings.sim.patient}, disease {settings.sim.eye.disease}."
            tables = [*tables, patient_table(settings.sim)]
    write_report(out, f"eyecell: {settings.scenario}", f"{origin} {outcome}", facts, metrics, pictures, tables)
    return metrics


def shows_real_images(settings: CellSettings, log: RunLog) -> bool:
    """Returns whether a run without a script has tracked images or scans that the simulator did not draw."""
    has_frames = settings.devices.camera != "sim" and len(log[topics.RETINA_POSE]) > 0
    has_scans = settings.devices.oct != "sim" and len(log[topics.OCT_NEEDLE]) > 0
    return settings.scenario == "teleop" and (has_frames or has_scans)


def _report_tracking(
    out: Path, settings: CellSettings, log: RunLog, outcome: str, facts: dict[str, Any]
) -> list[Metric]:
    """Reports what was tracked. The figures against the simulator's truth go into metrics.json alone."""
    devices, metrics = settings.devices, score_tracking(log)
    facts = facts | {"camera": devices.camera, "oct": devices.oct} | {own.key: own.value for own in score_run(log)}
    if devices.oct != "sim":
        facts["needle_depth_error_max_um"] = None
    sources = f"Camera: {devices.camera}. OCT: {devices.oct}. Arm: {devices.arm}."
    summary = f"{sources} These are counts of what was tracked; real images have no truth to give errors. {outcome}"
    write_report(out, "eyecell: teleop", summary, facts, metrics, show_tracking(out / BAG_FOLDER, settings, log))
    return metrics


def _findings(out: Path, settings: CellSettings, log: RunLog) -> tuple[list[Metric], list[Picture], list[Table]]:
    """Returns what the scenario's scorer gives, and then the figures and pictures of the whole cell."""
    scorer, steers_by = create_scorer(settings, log), settings.chosen_scenario.steers_by
    own = scorer.metrics()
    if not scorer.with_cell_figures:
        return own, scorer.pictures(), scorer.tables()
    general = [metric for metric in score_run(log) if metric.key not in {other.key for other in own}]
    pictures = [*_views(out / BAG_FOLDER, settings, log), *plot_run(log)] if log[topics.TRUE_STATE] else []
    if steers_by and "oct" not in steers_by:
        general = [metric for metric in general if "depth" not in metric.key]
        pictures = [picture for picture in pictures if picture.title != "Needle depth"]
    return own + general, picture_of_run(out / BAG_FOLDER, log) + scorer.pictures() + pictures, scorer.tables()


def _views(bag: Path, settings: CellSettings, log: RunLog) -> Iterator[Picture]:
    """Yields the camera's and the scanner's view from the middle of the hold, or else from near the end."""
    end = log[topics.TRUE_STATE][-1].stamp
    hold = [status.stamp for status in log[topics.PROCEDURE_STATUS] if status.phase == "hold"]
    moment = float(np.median(hold)) if hold else end - 0.2
    pose, needle = _nearest(log[topics.RETINA_POSE], moment), _nearest(log[topics.OCT_NEEDLE], moment)
    status, tip = _nearest(log[topics.PROCEDURE_STATUS], moment), _nearest(log[topics.TIP_STATE], moment)
    with open_bag(bag) as reader:
        start = max(reader.end_time - round((end - moment + 2) * 1e9), 0)
        frame = pose and read_at(reader, topics.LEFT_IMAGE, pose.stamp, start)
        volume = needle and read_at(reader, topics.OCT_VOLUME, needle.stamp, start)
        vessels = read_at(reader, topics.RETINA_MAP, moment, start)
    if pose and frame and vessels:
        marks = {**({"target": status.target} if status else {}), **({"fused tip": tip.position} if tip else {})}
        yield views.microscope_view(frame.value, pose, vessels, settings.microscope, marks)
    if needle and volume:
        yield views.b_scan_view(volume, needle, load_tool(settings.tool).needle.tip_length)


def _nearest(values: list[T], stamp: float) -> T | None:
    def distance(value: Any) -> float:
        return abs(value.stamp - stamp)

    return min(values, key=distance, default=None)
