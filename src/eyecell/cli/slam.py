"""`eyecell slam`."""

from typing import Annotated

import typer

from eyecell.cli import console
from eyecell.cli.options import Job, Source, TopicName


def slam(
    job: Job,
    source: Source,
    model: Annotated[str | None, typer.Option(metavar="rigid|affine", help="How frames move over the map.")] = None,
    topic: TopicName = "",
    saved: Annotated[str | None, typer.Option("--map", metavar="FILE", help="Go on in an earlier map.npz.")] = None,
    overlay: Annotated[bool, typer.Option("--overlay", help="Also write the frames with what was found.")] = False,
) -> None:
    """Map the retina's vessels, and track the retina and the instrument's tip through recorded frames."""
    from eyecell.bringup.preflight import check_saved_map
    from eyecell.cli.frames import open_input, warn_if_cut_short, with_progress

    settings = job.settings({"vessel_slam.model": model, "vessel_slam.map": saved})
    footage = open_input(source, topic, settings)
    check_saved_map(settings)
    out = job.create_output("slam", settings)

    from eyecell.jobs.slam import run_slam

    console.say(f"Mapping {source} into {out}")
    frames = with_progress(footage.frames, footage.count)
    metrics = run_slam(frames, settings, out, str(source), console.warn, footage.rate if overlay else 0.0)
    warn_if_cut_short(source, footage, metrics)
    console.show_results("Vessel SLAM", metrics, out)
