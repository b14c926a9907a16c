"""Time, CPU and memory of the demo, beside real time and beside a process that has only imported rclpy."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from eyecell.bringup.interfaces import interface_environment

SAMPLE_PERIOD = 0.5


def bare_rclpy_megabytes() -> float:
    script = "import rclpy.node, psutil; print(psutil.Process().memory_info().rss)"
    return int(subprocess.check_output([sys.executable, "-c", script])) / 1e6


def watch(run: psutil.Popen) -> tuple[dict[str, float], dict[str, float], float]:
    """Each process's CPU seconds and peak megabytes, and the peak of their sum. Shared pages count in each."""
    cpu, memory, peak = {}, {}, 0.0
    while run.poll() is None:
        total = 0.0
        for process in (run, *run.children()):
            with contextlib.suppress(psutil.Error, IndexError):
                name = "launcher and report" if process is run else process.cmdline()[3]
                megabytes = process.memory_info().rss / 1e6
                cpu[name], memory[name] = sum(process.cpu_times()[:2]), max(megabytes, memory.get(name, 0.0))
                total += megabytes
        peak = max(peak, total)
        time.sleep(SAMPLE_PERIOD)
    return cpu, memory, peak


def main() -> None:
    interface_environment(print)
    with tempfile.TemporaryDirectory() as out:
        started = time.monotonic()
        run = psutil.Popen([sys.executable, "-m", "eyecell", "run", "--out", out], stdout=subprocess.DEVNULL)
        cpu, memory, peak = watch(run)
        elapsed = time.monotonic() - started
        if run.returncode:
            sys.exit("the run failed")
        simulated = json.loads(Path(out, "metrics.json").read_text())["simulated_time_s"]
        bag = Path(out, "bag/bag.mcap").stat().st_size / 1e6
    print(f"The injection on {psutil.cpu_count()} cores, with start-up and the report")
    for name in cpu:
        print(f"  {name:20} {cpu[name]:5.1f} s of CPU   {memory[name]:4.0f} MB")
    print(f"  {elapsed:.0f} s, against {simulated:.1f} s in real time; the bag has {bag:.0f} MB")
    print(f"  {peak:.0f} MB at the peak, against {bare_rclpy_megabytes():.0f} MB for one bare rclpy process")


if __name__ == "__main__":
    main()
