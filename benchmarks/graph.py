"""The live injection: each node's CPU and memory, the real-time factor, losses and latencies.

The baselines are real time, a plain Python loop, and a process that has only imported rclpy.
Arguments go to `eyecell run`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import psutil
from watching import Usage, node_usage, start_run

from eyecell.bringup.interfaces import interface_environment
from eyecell.sim.sensors.fbg import SAMPLES_PER_TICK
from eyecell.sim.settings import TICK
from eyecell.sim.simulator import CAMERA_LATENCY

MODES = {
    "free-running, as with hardware": ["--set", "sim.lockstep=false"],
    "free-running without real-time priority": ["--set", "sim.lockstep=false", "--set", "real_time_priority=false"],
    "in lockstep, the default": [],
    "in lockstep, as fast as it goes": ["--set", "sim.real_time_factor=0"],
}
SHORTEST_RUN = 3.0
Times = dict[str, np.ndarray]
"""For each topic, rows of a message's stamp and the real time at which it was published."""


def bare_rclpy_megabytes() -> float:
    script = "import rclpy.node, psutil; print(psutil.Process().memory_info().rss)"
    return int(subprocess.check_output([sys.executable, "-c", script])) / 1e6


def loop_milliseconds() -> float:
    """A shared processor's speed varies, and this shows how it stands."""
    return 1e3 * timeit.timeit(lambda: sum(k * k for k in range(10**6)), number=5) / 5


def measure(arguments: list[str], out: Path) -> tuple[float, Times, list[tuple[float, Usage]]]:
    """When the run was started, what a listener heard, and the nodes' usage over time."""
    environment = os.environ | interface_environment(print) | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    environment["EYECELL_PLAIN_RCLPY"] = "0"  # The listener is the same, however the cell runs.
    command = [sys.executable, str(Path(__file__).with_name("listener.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with start_run() as (domain, start), subprocess.Popen(command, env=environment | domain, **pipes) as listener:
        listener.stdout.readline()
        started, run, usage = time.time(), start([*arguments, "--out", str(out)]), []
        while run.poll() is None:
            usage.append((time.time(), node_usage(run)))
            time.sleep(1)
        heard = json.loads(listener.communicate()[0])
    if run.returncode:
        print("The run failed, so what follows is of a part of it")
    return started, {name: np.array(rows) for name, rows in heard.items()}, usage


def after(events: np.ndarray, stamps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When the first event was published that is stamped and published no earlier than each. NaN if none was."""
    index = np.maximum(np.searchsorted(events[:, 0], stamps - 1e-6), np.searchsorted(events[:, 1], times))
    return np.append(events[:, 1], np.nan)[index]


def latencies(heard: Times) -> dict[str, np.ndarray]:
    """From when each reading was due by the simulator's schedule, so that the simulator's own lateness counts."""
    clock, forces, frames, poses = (heard[name] for name in ("clock", "forces", "frames", "poses"))
    origin = np.min(clock[:, 1] - clock[:, 0])
    ages = TICK * np.arange(SAMPLES_PER_TICK)[:, None] / SAMPLES_PER_TICK
    tips = after(heard["tips"], *forces.T)
    commands = after(heard["velocities"], forces[:, 0], tips)
    setpoints = after(heard["setpoints"], forces[:, 0] + TICK, commands)
    moving = forces[:, 0] > heard["setpoints"][0, 0]
    handed_over = np.interp(poses[:, 0], *frames.T)
    return {
        "FBG sample to tip estimate": tips - origin - forces[:, 0] + ages,
        "FBG sample to velocity command": (commands - origin - forces[:, 0] + ages)[:, moving],
        "FBG sample to joint setpoint": (setpoints - origin - forces[:, 0] + ages)[:, moving],
        "frame published to retina pose": poses[:, 1] - handed_over,
        f"frame due to retina pose ({1e3 * CAMERA_LATENCY:.0f} ms after exposure)": (
            poses[:, 1] - origin - poses[:, 0] - CAMERA_LATENCY
        ),
    }


def report(mode: str, started: float, heard: Times, usage: list[tuple[float, Usage]]) -> None:
    if not len(heard["setpoints"]) or heard["clock"][-1, 0] < SHORTEST_RUN:
        print(f"The injection {mode}: it ended too soon for any figure")
        return
    (first, began), (last, ended) = heard["clock"][0], heard["tips"][-1]
    # The listener may find a publisher late, and the run's end cuts the last results off.
    start, end = max(heard[name][0, 0] for name in ("forces", "poses")), last - 0.2
    lost, dropped = (
        np.isin(sent[(start <= sent[:, 0]) & (sent[:, 0] < end), 0], heard[result][:, 0], invert=True)
        for sent, result in ((heard["wavelengths"], "forces"), (heard["frames"], "poses"))
    )
    print(f"The injection {mode}: real-time factor {(last - first) / (ended - began):.3f}")
    print(f"  ready after {began - started:.1f} s")
    print(f"  {SAMPLES_PER_TICK * lost.sum()} FBG samples lost; {dropped.sum()} of {len(dropped)} frames dropped")
    (start, before), *_, (stop, later) = (sample for sample in usage if began < sample[0] < ended)
    shares = {name: (cpu - before[name][0]) / (stop - start) for name, (cpu, _) in later.items()}
    if mode.startswith("in lockstep"):
        print(f"  {sum(shares.values()):.0%} of a core in all")
        return
    for name, values in latencies(heard).items():
        median, high = 1e3 * np.nanpercentile(values, [50, 99])
        print(f"  {name:50} median {median:5.1f} ms, 99th percentile {high:5.1f} ms")
    for name, (_, megabytes) in later.items():
        print(f"  {name:20} {shares[name]:4.0%} of a core  {megabytes:4.0f} MB")
    print(f"  {'all':20} {sum(shares.values()):4.0%} of a core  {sum(size for _, size in later.values()):4.0f} MB")


def main() -> None:
    print(f"{psutil.cpu_count()} cores; a bare rclpy process has {bare_rclpy_megabytes():.0f} MB")
    for mode, arguments in MODES.items():
        print(f"A million squares take Python {loop_milliseconds():.0f} ms")
        with tempfile.TemporaryDirectory() as out:
            report(mode, *measure([*arguments, *sys.argv[1:]], Path(out)))


if __name__ == "__main__":
    main()
