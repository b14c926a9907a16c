"""`eyecell fbg` and `eyecell emulate`."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from eyecell.bringup.launcher import caught_signals
from eyecell.cli import console
from eyecell.cli.options import Job, ToolFile
from eyecell.devices.settings import PORTS, Instrument, parse_instrument
from eyecell.errors import EyecellError, SettingsError
from eyecell.files.tool import load_tool
from eyecell.signals import Wavelengths


def fbg(
    job: Job,
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A log, sm130://HOST:PORT[?mode=streamed] or hyperion://HOST.")
    ],
    tool: ToolFile = None,
    duration: Annotated[float, typer.Option(metavar="S", min=0, help="Stop after this many seconds of samples.")] = 0,
) -> None:
    """Read an interrogator or its log into wavelengths, and with a tool into forces."""
    from eyecell.devices.capture import open_capture
    from eyecell.files.gratings.log import open_log
    from eyecell.force.estimator import ForceEstimator

    settings = job.settings({"tool": tool})
    gratings = load_tool(settings.tool).fbg if settings.tool else None
    try:
        instrument = parse_instrument(source)
    except ValueError as error:
        raise SettingsError(f"bad source {source!r}: {error}") from None
    log = None if instrument else open_log(Path(source), gratings, settings.fbg_interrogator.log_rate, console.warn)
    # Before connecting: samples that wait for this slow import would look like a step of the instrument's clock.
    from eyecell.jobs.fbg import run_fbg

    with caught_signals() as signals:
        if instrument:
            # An instrument that is slower than its clock says must not stretch the capture without end.
            is_over = _deadline(2 * duration + 5 if duration else 0, signals)
            recording = open_capture(instrument, gratings, settings.fbg_interrogator, is_over, console.warn)
        elif log:
            recording = log
        out = job.create_output("fbg", settings)
        console.say(f"Reading {source} into {out}" + (". Ctrl-C ends it." if instrument and not duration else ""))
        batches = console.progress(_first_seconds(recording.batches, duration or math.inf, signals), 0, "batches")
        estimator = ForceEstimator(settings.force_estimator, gratings) if gratings else None
        metrics, failure = run_fbg(replace(recording, batches=batches), estimator, out, source, console.warn)
    if metrics:
        console.show_results("Gratings", metrics, out)
    if failure or (signals and not instrument):
        raise EyecellError(failure or "stopped before the end of the log")


def emulate(
    kind: Annotated[str, typer.Argument(metavar="sm130|hyperion")],
    port: Annotated[int | None, typer.Option(min=1, max=65534, help="By default the instrument's own.")] = None,
    tool: ToolFile = None,
    duration: Annotated[float, typer.Option(metavar="S", min=0, help="Stop after this many seconds.")] = 0,
) -> None:
    """Serve a simulated tool on loopback at 1 kHz, in an interrogator's protocol."""
    from eyecell.devices.instruments import start_emulator
    from eyecell.sim.interrogator import feed_in_real_time

    if kind not in PORTS:
        raise SettingsError(f"there is no emulator {kind!r}; use {' or '.join(PORTS)}")
    settings = Job().settings({"tool": tool})
    gratings = load_tool(settings.tool).fbg
    with (
        caught_signals() as signals,
        contextlib.closing(start_emulator(kind, gratings, port or PORTS[kind])) as emulator,
    ):
        console.say(f"Serving a simulated tool at {Instrument(kind, '127.0.0.1', emulator.port).url}. Ctrl-C stops it.")
        feed_in_real_time(emulator.feed, gratings, settings.sim.seed, _deadline(duration, signals))


def _deadline(seconds: float, signals: list[int]) -> Callable[[], bool]:
    end = time.monotonic() + (seconds or math.inf)
    return lambda: bool(signals) or time.monotonic() > end


def _first_seconds(batches: Iterator[Wavelengths], duration: float, signals: list[int]) -> Iterator[Wavelengths]:
    start = None
    for batch in batches:
        start = batch.stamps[0] if start is None else start
        within = batch.stamps - start < duration - 1e-6
        if within.any():
            yield Wavelengths(batch.stamps[within], batch.values[within], batch.lost)
        if signals or not within.all():
            return
