"""How a node's process uses the processor and the heap. The system may refuse any of it, which only costs latency."""

import contextlib
import ctypes
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
SWITCH_INTERVAL = 3e-4
"""For how long a background thread may keep Python from a callback, s."""
REAL_TIME_PRIORITY = 10
"""The control loop's priority. It is far below that of an arm's driver or of the kernel's interrupts."""


def prepare_process() -> None:
    """Sets the heap and the scheduling policy. Call it before DDS starts its threads, which inherit the policy."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    with contextlib.suppress(AttributeError):  # Only glibc has it.
        mallopt = ctypes.CDLL(None).mallopt
        # Else every image is mapped afresh from the kernel, and faulted in page by page.
        mallopt(M_MMAP_THRESHOLD, 2**25)
        mallopt(M_TRIM_THRESHOLD, 2**26)
    # A node that wakes another then finishes its own step first, instead of being interrupted at each message.
    if os.sched_getscheduler(0) == os.SCHED_OTHER:
        _set_policy(0, os.SCHED_BATCH)


def use_real_time_priority() -> None:
    """Lets this thread and those of DDS preempt any ordinary thread. Threads that start later do not."""
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError):
            ours = thread.name == str(os.getpid()) or (thread / "comm").read_text().startswith("dds.")
            if ours and os.sched_getscheduler(int(thread.name)) == os.SCHED_BATCH:
                _set_policy(int(thread.name), os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, REAL_TIME_PRIORITY)


def lower_priority(niceness: int) -> None:
    """Lets the threads of lower niceness go before this one."""
    with contextlib.suppress(OSError):
        os.nice(max(niceness - os.nice(0), 0))


def background_thread(niceness: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, initializer=lower_priority, initargs=(niceness,))


def _set_policy(thread: int, policy: int, priority: int = 0) -> None:
    with contextlib.suppress(OSError):
        os.sched_setscheduler(thread, policy, os.sched_param(priority))
