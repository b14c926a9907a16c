"""Time and memory of `eyecell eval` on a run's bag, and on that bag ten times over, beside plainly reading it.

python benchmarks/evaluation.py runs/demo   # the long bag takes ten times the room, beside the run
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from eyecell.files.bags.layout import recorded_settings
from eyecell.files.bags.writer import BagWriter
from eyecell.messages.bags import open_bag
from eyecell.messages.typestore import cell_typestore

READ = """
import sys, pathlib, eyecell.messages.bags as bags
with bags.open_bag(pathlib.Path(sys.argv[1])) as reader: all(reader.messages())
"""


def repeat(source: Path, target: Path, times: int) -> None:
    writer = BagWriter(target, cell_typestore(), recorded_settings(source))
    with open_bag(source) as reader:
        for _ in range(times):
            for connection, stamp, data in reader.messages():
                writer.write(connection.topic, connection.msgtype, False, stamp, data)
    writer.close()


def measure(*arguments: object) -> str:
    started = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    usage = os.wait4(child.pid, 0)[2]
    return f"{time.perf_counter() - started:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"


def main(run: Path) -> None:
    with tempfile.TemporaryDirectory(dir=run.parent) as folder:
        repeat(run / "bag", Path(folder, "long"), 10)
        for number, bag in enumerate((run / "bag", Path(folder, "long"))):
            with open_bag(bag) as reader:
                print(f"A bag of {reader.duration / 1e9:.1f} s", flush=True)
            print("  eval:", measure("-m", "eyecell", "eval", bag, "--out", Path(folder, str(number))))
            print("  reading alone:", measure("-c", READ, bag), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
