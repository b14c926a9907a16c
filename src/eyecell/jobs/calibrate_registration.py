"""`eyecell calibrate oct` and `microscope`: turns measured tip positions into a cell file and a report."""

from pathlib import Path

import numpy as np

from eyecell.errors import InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.tables import LENGTH, read_named_columns
from eyecell.files.text import format_versioned
from eyecell.geometry import frames, spatial
from eyecell.geometry.registration import Registration
from eyecell.geometry.spatial import Array
from eyecell.messages import fields, topics
from eyecell.messages.bags import is_bag, open_bag, read_messages, read_topics

ROBOT = ("robot_x", "robot_y", "robot_z")
MAX_REACH = 2.0
"""Largest plausible coordinate of the robot's tip, m. More means that the file is not in metres."""


def read_oct_places(path: Path) -> tuple[Array, Array]:
    """Returns the tip's positions in frame `oct`, and the same positions in `world` according to the robot."""
    if is_bag(path):
        return _read_bag_positions(path)
    places = _read_positions(path, dict.fromkeys(("tip_x", "tip_y", "tip_z"), LENGTH))
    return places[:, :3], places[:, 3:]


def read_image_places(path: Path) -> tuple[Array, Array]:
    """Returns the tip's positions in pixels, and the same positions in `world` according to the robot."""
    places = _read_positions(path, dict.fromkeys("uv", {"": 1.0, "px": 1.0}))  # noqa: RUF024
    return places[:, :2], places[:, 2:]


def _read_positions(path: Path, seen: dict[str, dict[str, float]]) -> Array:
    """Reads the sensor's columns and then the robot's. It skips rows in which the sensor saw no tip."""
    lines, table = read_named_columns(path, seen | dict.fromkeys(ROBOT, LENGTH), {}, may_be_empty=seen)
    places = np.column_stack(list(table.values()))
    if (far := np.abs(places[:, -3:]).max(axis=1, initial=0) > MAX_REACH).any():
        line = lines[far.argmax()]
        raise InputError(f"{path}, line {line}: a place is metres away; name a column in mm like robot_x_mm")
    return places[np.isfinite(places).all(axis=1)]


def _read_bag_positions(path: Path) -> tuple[Array, Array]:
    with open_bag(path) as reader:
        messages = list(read_topics(reader, [topics.OCT_NEEDLE, topics.MEASURED_CP]))
        poses = [
            fields.transform(edge.transform)
            for _, message in read_messages(reader, [topics.TF])
            for edge in message.transforms
            if edge.child_frame_id == frames.OCT
        ]
    needles = [needle for topic, needle in messages if topic is topics.OCT_NEEDLE and needle.found]
    robot = np.array([[pose.stamp, *pose.value[:3, 3]] for topic, pose in messages if topic is topics.MEASURED_CP])
    if not needles or not poses or not len(robot):
        raise InputError(f"{path} needs /tf, /robot/measured_cp, and a needle that is found on /oct/needle")
    if not np.allclose(poses, poses[0], atol=1e-7):
        raise InputError(f"the scanned region moves in {path}; record with the scanner's aim held still")
    stamps = [needle.stamp for needle in needles]
    seen = spatial.apply(spatial.invert(poses[0]), [needle.tip for needle in needles])
    return seen, np.column_stack([np.interp(stamps, robot[:, 0], column) for column in robot[:, 1:].T])


def report_registration(result: Registration, section: str, out: Path, source: str) -> list[Metric]:
    """Writes cell.yaml and the report, and returns the metrics. `section` is `oct_scanner` or `microscope`."""
    values: dict[str, object] = {"position": result.pose[:3, 3].tolist(), "rpy": list(spatial.to_rpy(result.pose))}
    scale = Metric("scale", "The robot's distances over the scanner's", result.scale)
    if section == "microscope":
        values["pixel_size"], scale = result.scale, Metric("pixel_size_um", "A pixel", 1e6 * result.scale, "µm")
    (out / "cell.yaml").write_text(format_versioned({section: values}), encoding="utf-8")
    residuals, used = 1e6 * result.misses, result.used
    metrics = [
        Metric("places", "Places of the tip", len(used)),
        Metric("outliers", "Left out as wrong", int((~used).sum())),
        Metric("residual_um", "Residual, RMS", float(np.sqrt(np.mean(residuals[used] ** 2))), "µm"),
        scale,
    ]
    figure, axes = new_axes("place", "µm")
    for chosen, colour, label in ((used, ESTIMATE, "used"), (~used, BASELINE, "left out")):
        axes.plot(np.flatnonzero(chosen), residuals[chosen], ".", color=colour, label=label)
    axes.legend(fontsize=8, loc="upper right")
    pictures = [Picture("Residuals", "Distance from the robot's tip to the sensor's, after the fit.", figure)]
    summary = f"{source}. The result is cell.yaml."
    write_report(out, "eyecell: registration", summary, {"input": source}, metrics, pictures)
    return metrics
