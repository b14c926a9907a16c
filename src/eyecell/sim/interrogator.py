"""Feeds an emulator with the wavelengths of a simulated tool in real time, for `eyecell emulate`."""

import math
import time
from collections.abc import Callable

import numpy as np

from eyecell.files.tool import Gratings
from eyecell.signals import Truth, Wavelengths
from eyecell.sim.sensors.fbg import SimulatedGratings
from eyecell.sim.settings import TICK

REST, DEPTH, FORCE = 2.0, 0.015, 0.08
"""Unloaded time in every ten seconds, for a client's tare, s; insertion depth, m; peak of the rotating force, N."""


def feed_in_real_time(
    feed: Callable[[Wavelengths], None], gratings: Gratings, seed: int, over: Callable[[], bool]
) -> None:
    sensor, started, epoch = SimulatedGratings(gratings, np.random.default_rng(seed)), time.monotonic(), time.time()
    ticks, zero = 0, np.zeros(3)
    while not over():
        ticks += 1
        elapsed = ticks * TICK
        time.sleep(max(started + elapsed - time.monotonic(), 0))
        turn = math.tau * max(elapsed % 10 - REST, 0) / (10 - REST)
        force = FORCE * math.sin(turn / 2) ** 2 * np.array([math.cos(turn), math.sin(turn)])
        batch = sensor.sample(Truth(elapsed, np.eye(4), zero, zero, force, np.zeros(2), DEPTH, 0.0, 0.0, False))
        feed(Wavelengths(epoch + batch.stamps, batch.values))
