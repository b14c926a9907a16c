"""`eyecell mosaic`, `eyecell optimize` and `eyecell vessels`."""

import itertools
import os
from pathlib import Path
from typing import Annotated

import typer

from eyecell.cli import console
from eyecell.cli.options import Job, Source, TopicName
from eyecell.errors import InputError
from eyecell.posegraph.limits import check_file

Model = Annotated[str | None, typer.Option(metavar="FILE", help="An ONNX vessel model of your own.")]


def mosaic(
    job: Job,
    source: Source,
    detector: Annotated[
        str | None, typer.Option(metavar="both|network|contrast|given", help="What is registered.")
    ] = None,
    model: Model = None,
    maps: Annotated[Path | None, typer.Option(metavar="DIR", help="A vessel probability map for each frame.")] = None,
    topic: TopicName = "",
) -> None:
    """Build a globally consistent mosaic of a fetoscope's or a microscope's frames."""
    # Decoding, features and tracking each have a thread, so the libraries' own would only get in the way.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    from eyecell.cli.frames import open_input, warn_if_cut_short, with_progress
    from eyecell.jobs.mosaic import run_mosaic
    from eyecell.mosaic.mosaicker import Mosaicker

    detector = detector or ("given" if maps else None)
    settings = job.settings({"mosaic.detector": detector, "mosaic.model": model})
    footage, given = open_input(source, topic, settings), open_input(maps, "", settings) if maps else None
    if given and given.count != footage.count:
        raise InputError(f"{maps} has {given.count} maps for the {footage.count} frames of {source}")
    mosaicker, out = Mosaicker(settings.mosaic), job.create_output("mosaic", settings)
    console.say(f"Mosaicking {source} into {out}")
    vessels = itertools.chain((frame for _, frame in given.frames) if given else (), itertools.repeat(None))
    frames = ((stamp, image, next(vessels)) for stamp, image in footage.frames)
    metrics = run_mosaic(with_progress(frames, footage.count), mosaicker, out, str(source), console.warn)
    warn_if_cut_short(source, footage, metrics)
    console.show_results("Mosaic", metrics, out)


def optimize(
    job: Job,
    graph: Annotated[Path, typer.Argument(metavar="GRAPH.g2o", help="Affine, as Li et al. write it, or g2o's SE2.")],
    keep_all: Annotated[bool, typer.Option("--keep-all", help="Reject no loop closure.")] = False,
) -> None:
    """Solve a pose graph."""
    check_file(graph)

    from eyecell.posegraph.g2o import read_graph

    settings, file = job.settings(), read_graph(graph)
    out = job.create_output("graph", settings)

    from eyecell.jobs.optimize import run_graph_job

    console.show_results("Pose graph", run_graph_job(file, not keep_all, out, str(graph)), out)


def vessels(
    job: Job,
    image: Annotated[Path, typer.Argument(metavar="IMAGE")],
    model: Model = None,
    field: Annotated[
        int | None, typer.Option(metavar="PX", min=64, max=2000, help="The field's diameter as the model sees it.")
    ] = None,
) -> None:
    """Mark the vessels in one photograph."""
    from eyecell.files.images import read_image

    settings, pixels = job.settings({"mosaic.model": model}), read_image(image)

    from eyecell.jobs.vessels import report_vessels
    from eyecell.vision.vessel_probability import VesselModel, segment

    probability = segment(pixels, VesselModel(settings.mosaic.model), field)
    out = job.create_output("vessels", settings)
    console.show_results("Vessels", report_vessels(pixels, probability, out, str(image)), out)
