"""What a run tracked in real images, which have no truth to be scored against."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog, table
from eyecell.evaluation.reports import views
from eyecell.evaluation.reports.page import Picture, new_axes
from eyecell.evaluation.scores.estimates import EstimateScorer
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.messages.bags import open_bag, read_at
from eyecell.messages.topics import Topic
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.overlay import draw_segmentation

T = TypeVar("T")

TRACKED: tuple[Topic[Any], ...] = (topics.RETINA_POSE, topics.TIP_PIXEL, topics.OCT_NEEDLE)
VIEWS = 2
"""How many of each kind of image the report shows."""


def score_tracking(log: RunLog) -> list[Metric]:
    """Returns the figures that `eyecell eval` also gives for the run's bag."""
    scorer = EstimateScorer()
    for topic in TRACKED:
        for value in log[topic]:
            scorer.add(topic, value, recorded=False)
    return scorer.metrics()


def show_tracking(bag: Path, settings: CellSettings, log: RunLog) -> list[Picture]:
    pictures = [*_frames(bag, settings, log), *_b_scans(bag, settings, log)]
    return pictures + [plot(log) for topic, plot in zip(TRACKED, (_motion, _tip, _depth), strict=True) if log[topic]]


def _spread(values: list[T]) -> list[T]:
    """Returns VIEWS of the values, each from the middle of an equal share of them."""
    return [values[index] for index in sorted({int((k + 0.5) * len(values) / VIEWS) for k in range(VIEWS) if values})]


def _frames(bag: Path, settings: CellSettings, log: RunLog) -> Iterator[Picture]:
    tips = {pose.stamp: tip.value[:2] for pose, tip in log.paired(topics.RETINA_POSE, topics.TIP_PIXEL)}
    for pose in _spread([pose for pose in log[topics.RETINA_POSE] if pose.tracking]):
        with open_bag(bag) as reader:
            frame = read_at(reader, topics.LEFT_IMAGE, pose.stamp)
            vessels = read_at(reader, topics.RETINA_MAP, math.inf)
        if frame and vessels:
            image = draw_segmentation(frame.value, segment_frame(frame.value), tips.get(pose.stamp))
            yield views.with_segmentation_legend(views.microscope_view(image, pose, vessels, settings.microscope))


def _b_scans(bag: Path, settings: CellSettings, log: RunLog) -> Iterator[Picture]:
    for needle in _spread([needle for needle in log[topics.OCT_NEEDLE] if needle.found] or log[topics.OCT_NEEDLE]):
        with open_bag(bag) as reader:
            volume = read_at(reader, topics.OCT_VOLUME, needle.stamp)
        if volume:
            yield views.b_scan_view(volume, needle, load_tool(settings.tool).needle.tip_length)


def _motion(log: RunLog) -> Picture:
    poses = log[topics.RETINA_POSE]
    rest = next((pose.pose for pose in poses if pose.tracking), np.eye(4))
    shifts = ((pose.stamp, *(spatial.invert(rest) @ pose.pose)[:2, 3], pose.tracking) for pose in poses)
    time, x, y, tracking = table(shifts, 4)
    figure, axes = new_axes("s", "mm")
    axes.plot(time, np.where(tracking, 1e3 * np.array([x, y]), np.nan).T, linewidth=1, label=["x", "y"])
    axes.legend(fontsize=8)
    return Picture("Motion of the retina", "At the scale of microscope.pixel_size. Gaps are lost frames.", figure)


def _tip(log: RunLog) -> Picture:
    time, *pixel = table(((tip.stamp, *tip.value[:2]) for tip in log[topics.TIP_PIXEL]), 3)
    figure, axes = new_axes("s", "px")
    axes.plot(time, np.transpose(pixel), ".", markersize=2, label=["u", "v"])
    axes.legend(fontsize=8)
    return Picture("Instrument's tip", "In the left image. Gaps are frames in which none was seen.", figure)


def _depth(log: RunLog) -> Picture:
    time, depth, clearance = table(((n.stamp, n.depth, n.clearance) for n in log[topics.OCT_NEEDLE]), 3)
    figure, axes = new_axes("s", "µm below the ILM")
    axes.plot(time, 1e6 * np.column_stack([depth, depth + clearance]), ".-", linewidth=1, label=["tip", "RPE"])
    axes.invert_yaxis()
    axes.legend(fontsize=8)
    return Picture("Needle depth", "By OCT, against the ILM as it lies around the dimple.", figure)
