"""Drift of the mosaic over laps of a simulated scope, with loop closure and by odometry alone."""

import sys
from pathlib import Path

import numpy as np

from eyecell.mosaic.mosaicker import Mosaicker
from eyecell.mosaic.settings import MosaicSettings
from eyecell.signals import Stamped

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.scope import centre_errors, circling, scope_view

LAP, LAPS = 150, 3


def main() -> None:
    truths = np.array([circling(index / LAP) for index in range(LAP * LAPS + 1)])
    for close_loops in (False, True):
        mosaicker = Mosaicker(MosaicSettings(close_loops=close_loops))
        placed = [mosaicker.update(Stamped(index / 30, scope_view(pose, index))) for index, pose in enumerate(truths)]
        mosaicker.optimise()
        errors = centre_errors([mosaicker.pose_of(place) for place in placed], truths)
        print(
            f"{'with' if close_loops else 'without'} closures: {np.sqrt(np.mean(errors**2)):.2f} px RMS,",
            f"{errors[LAP::LAP].round(2)} px after each lap, {len(mosaicker.atlas.keyframes)} keyframes",
        )


if __name__ == "__main__":
    main()
