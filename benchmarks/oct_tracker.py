"""Time and memory of the needle tracker on simulated volumes, beside one plain pass over the same array."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import ctypes
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from eyecell.files.tool import load_tool
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker, warm_up
from eyecell.sim.needle_rig import NeedleRig
from eyecell.sim.sensors import oct

STACK_SHAPE, STACK_SPACING = (512, 5, 256), np.array([4e-6, 25e-6, 6.25e-6])


def median_ms(work: Callable[[], object], repeats: int) -> float:
    durations = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        durations.append(time.perf_counter() - started)
    return 1e3 * float(np.median(durations))


def extra_bytes(work: Callable[[], object]) -> int:
    """How far resident memory rises during `work`, by the kernel's own high-water mark."""

    def status(key: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().partition(key)[2].split()[0])

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS:")
    work()
    return status("VmHWM:") - before


def measure(name: str, shape: tuple[int, int, int], spacing: np.ndarray, repeats: int) -> None:
    rig, tracker = NeedleRig(0, shape, spacing), NeedleTracker(OctSettings(), load_tool().needle)
    tracker.update(rig.scan(-200e-6)[0])
    volume, _ = rig.scan(100e-6)
    if not tracker.update(volume).found:
        raise SystemExit(f"no needle in the {name}")
    ours, plain = median_ms(lambda: tracker.update(volume), repeats), median_ms(volume.voxels.sum, repeats)
    memory = (volume.voxels.nbytes + extra_bytes(lambda: tracker.update(volume))) / volume.voxels.nbytes
    print(f"  {name} {shape}: {ours:.1f} ms; NumPy's sum of it {plain:.2f} ms; memory {memory:.2f} times its own")


def main() -> None:
    cv2.setNumThreads(1)
    warm_up()
    print("OCT needle tracking, one thread, median")
    measure("cube", oct.CUBE_SHAPE, oct.CUBE_SPACING, 15)
    measure("stack", STACK_SHAPE, STACK_SPACING, 300)


if __name__ == "__main__":
    main()
