"""The cell in one process."""

from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.messages import topics


def settings_for(**changes):
    """With a slow camera, which halves the time that a test takes."""
    return load_settings(None, {"sim.camera.rate": 10, "seed": 2, **changes}.items())


def cell(**changes):
    return ClosedLoop(settings_for(**changes))


def logged(loop, wanted):
    return [value for topic, value in loop.log if topic is wanted]


def truths(loop):
    return logged(loop, topics.TRUE_STATE)


def run_for(loop, seconds):
    for _ in range(round(100 * seconds)):
        status = loop.tick()
    return status
