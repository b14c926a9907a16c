"""Uses eyecell as a library: prints how the retina moves in a video or a folder of images, and where the tip is.

python examples/track_video.py VIDEO
"""

import sys
from pathlib import Path

from eyecell.cell import load_settings
from eyecell.errors import EyecellError, InputError
from eyecell.files.footage import open_footage
from eyecell.signals import Stamped
from eyecell.vision.slam import VesselSlam
from eyecell.vision.tip_detector import locate_tip


def main(source: Path) -> None:
    settings = load_settings()
    slam = VesselSlam(settings.vessel_slam, settings.microscope)
    for stamp, image in open_footage(source, default_rate=30).frames:
        if isinstance(image, InputError):
            print(f"{stamp:6.2f} s  skipped: {image}")
            continue
        retina, tip = slam.update(Stamped(stamp, image)), locate_tip(image, settings.tip_detector)
        x, y = retina.map_from_image[:2, 2]
        motion = f"shift {x:.1f} {y:.1f} px" if retina.tracking else "lost"
        print(f"{stamp:6.2f} s  {motion}  tip {'not seen' if tip is None else tip.pixel.round(1)}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        main(Path(sys.argv[1]))
    except EyecellError as error:
        sys.exit(f"error: {error}")
