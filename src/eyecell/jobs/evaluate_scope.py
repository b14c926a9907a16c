"""Runs the mosaic or dense SLAM on a bag, for `eyecell eval`. Each writes its own results and report."""

from collections.abc import Callable
from pathlib import Path

from eyecell.cell import CellSettings
from eyecell.cell.bag_inputs import Sources
from eyecell.dense.slam import DenseSlam
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.camera_file import read_camera
from eyecell.jobs import dense_input
from eyecell.jobs.mosaic import run_mosaic
from eyecell.jobs.reconstruct import reconstruct, save
from eyecell.messages import topics
from eyecell.messages.bags import bag_footage
from eyecell.mosaic.mosaicker import Mosaicker


def evaluate_scope(settings: CellSettings, sources: Sources, out: Path, warn: Callable[[str], None]) -> list[Metric]:
    bag, images, dense = Path(settings.replay.bag), sources[topics.LEFT_IMAGE], settings.dense_slam
    footage, measured = bag_footage(bag, images, settings.replay.start), dense.depth == "measured"
    frames = ((stamp, image, None) for stamp, image in footage.frames)
    if settings.scenario == "mosaic":
        metrics = run_mosaic(frames, Mosaicker(settings.mosaic), out, str(bag), warn)
    else:
        slam = DenseSlam(dense, read_camera(Path(dense.camera)) if dense.camera else dense_input.bag_lens(bag, images))
        depths = sources.get(topics.LEFT_DEPTH, topics.LEFT_DEPTH.name)
        result = reconstruct(dense_input.with_depth_topic(footage, bag, depths) if measured else frames, slam, warn)
        metrics = save(result, out, str(bag), measured)
    return [metric for metric in metrics if metric.key != "frames_per_second"]
