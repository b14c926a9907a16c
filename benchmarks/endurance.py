"""Each node's memory through a long run, against its own after two minutes: `endurance.py [MINUTES]`.

The injection hovers over the retina, awaiting its confirmation, with every device running and everything recorded.
The bag's blocks are given back to the disk as it grows, since half an hour of it is over 100 GB.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from watching import node_usage, start_run

SETTLING, SAMPLE_PERIOD = 120, 5


def release(bag: Path) -> None:
    if bag.exists() and (size := bag.stat().st_size):
        subprocess.run(["fallocate", "--punch-hole", "--offset", "0", "--length", str(size), bag], check=True)


def main(minutes: float) -> None:
    samples = []
    with tempfile.TemporaryDirectory() as out, start_run() as (_, start):
        run, started = start(["--set", "procedure.auto_confirm=false", "--out", out]), time.monotonic()
        while (elapsed := time.monotonic() - started) < 60 * minutes:
            usage = node_usage(run)
            if elapsed > SETTLING:
                if "procedure" not in usage:
                    sys.exit(f"the run ended after {elapsed:.0f} s:\n{Path(out, 'nodes.log').read_text()}")
                samples.append({name: megabytes for name, (_, megabytes) in usage.items()})
            release(Path(out, "bag/bag.mcap"))
            time.sleep(SAMPLE_PERIOD)
        recorded = Path(out, "bag/bag.mcap").stat().st_size
    print(f"{minutes:g} minutes, {recorded / 1e9:.0f} GB recorded. Resident MB at two minutes, at most, at the end:")
    for name, first in samples[0].items():
        most, last = max(sample[name] for sample in samples), samples[-1][name]
        print(f"  {name:20} {first:6.1f} {most:6.1f} {last:6.1f}   {most / first - 1:+.1%} at most")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 30)
