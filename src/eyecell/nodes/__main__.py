"""`python -m eyecell.nodes NAME [--ros-args ...]` runs one node until it finishes or is signalled."""

import gc
import importlib.util
import os
import signal
import sys
from functools import partial

from eyecell.core.threads import use_one_thread


def main() -> int:
    # Before the slow imports, so that an early Ctrl-C is not a traceback.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    use_one_thread()
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    gc.disable()  # Until the node spins. Start-up makes little garbage, and searching for it takes a fifth of the time.

    from eyecell.nodes.runtime.part_node import PartNode
    from eyecell.nodes.runtime.runner import run_node

    name = sys.argv[1]
    if importlib.util.find_spec(f"eyecell.nodes.{name}"):
        create = getattr(importlib.import_module(f"eyecell.nodes.{name}"), name.title().replace("_", "") + "Node")
    else:  # A part of the cell needs no node class of its own.
        create = partial(PartNode, name)
    status = run_node(name, create, lambda: bool(signals))
    return status or (128 + signal.SIGTERM if signal.SIGTERM in signals else 0)


sys.exit(main())
