"""`eyecell reconstruct` and `eyecell capsule`."""

from typing import Annotated

import typer

from eyecell.cli.options import Job, Seed, Source, TopicName
from eyecell.core.threads import use_one_thread


def reconstruct(
    job: Job,
    source: Source,
    camera: Annotated[
        str | None, typer.Option(metavar="FILE", help="A ROS calibration. A bag may bring its own.")
    ] = None,
    depth: Annotated[str, typer.Option(metavar="DIR|TOPIC", help="A measured depth image for each frame.")] = "",
    save_depth: Annotated[bool, typer.Option("--save-depth", help="Write each frame's depth into depth/.")] = False,
    topic: TopicName = "",
) -> None:
    """Track an endoscope and reconstruct the surface that it sees."""
    use_one_thread()  # Preparing frames and tracking them have a thread each.
    from eyecell.cli.reconstruct import reconstruct_footage

    options = {"dense_slam.camera": camera, "dense_slam.depth": "measured" if depth else None}
    reconstruct_footage(source, topic, depth, save_depth, job.settings(options), job)


def capsule(
    job: Job,
    route: Annotated[str | None, typer.Argument(metavar="[slow|loopy|fast]")] = None,
    seed: Seed = None,
    duration: Annotated[str | None, typer.Option(metavar="S", help="By default the route's own.")] = None,
) -> None:
    """Film a simulated stomach, reconstruct it, and score that against the truth."""
    use_one_thread()  # Preparing frames and tracking them have a thread each.
    from eyecell.cli.reconstruct import reconstruct_capsule

    options = {"sim.capsule.route": route, "seed": seed, "duration": duration}
    reconstruct_capsule(job.settings(options), job)
