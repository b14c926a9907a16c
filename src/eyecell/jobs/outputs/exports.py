"""Writes estimates to CSV files and TUM trajectories as they arrive."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.tum import tum_row
from eyecell.jobs.outputs import poses_table, tips_table
from eyecell.messages import topics
from eyecell.messages.topics import Topic

HEADINGS = {
    "poses.csv": ",".join(poses_table.COLUMNS),
    "tips.csv": ",".join(tips_table.COLUMNS),
    "needle.csv": "stamp,tip_x,tip_y,tip_z,axis_x,axis_y,axis_z,sigma,depth,clearance",
    "forces.csv": "stamp,sclera_x,sclera_y,tip_x,tip_y,insertion_depth",
    "stereo.csv": "stamp,x,y,z",
    "trocar.csv": "stamp,x,y,z",
    "tip.csv": "stamp,x,y,z,sigma_x,sigma_y,sigma_z,insertion_depth,stiffness",
}


class Exports(ExitStack):
    """The export files of one run. Each is created when its first row arrives."""

    def __init__(self, out: Path) -> None:
        super().__init__()
        self._out, self._frames = out, 0
        self._files: dict[str, TextIO] = {}

    def add(self, topic: Topic[Any], value: Any) -> None:
        stamp = value.stamp
        if topic is topics.RETINA_POSE:
            cells = poses_table.pose_row(self._frames, stamp, value.map_from_image, value.tracking)
            self._write_line("poses.csv", ",".join(map(str, cells)))
            self._frames += 1
            if value.tracking:
                self._write_line("retina.tum", tum_row(stamp, value.pose))
        elif topic is topics.TIP_PIXEL:  # It follows the pose of the same frame.
            self._write_line("tips.csv", ",".join(map(str, tips_table.tip_row(self._frames - 1, stamp, value.value))))
        elif topic is topics.OCT_NEEDLE:
            self._write_row("needle.csv", stamp, *value.tip, *value.axis, value.sigma, value.depth, value.clearance)
        elif topic is topics.FORCES:
            for row in np.column_stack([value.stamps, value.sclera, value.tip, value.insertion_depth]).tolist():
                self._write_row("forces.csv", *row)
        elif topic is topics.STEREO_TIP:
            self._write_row("stereo.csv", stamp, *value.value)
        elif topic is topics.TROCAR:
            self._write_row("trocar.csv", stamp, *value.value)
        elif topic is topics.TIP_STATE:
            sigmas = np.sqrt(np.diag(value.covariance))
            self._write_row("tip.csv", stamp, *value.position, *sigmas, value.insertion_depth, value.stiffness)
            self._write_line("tip.tum", tum_row(stamp, spatial.transform(value.position, value.unbent[:3, :3])))
        elif topic is topics.TRUE_STATE:
            self._write_line("true_tip.tum", tum_row(stamp, spatial.transform(value.tip, value.unbent[:3, :3])))

    def _write_row(self, name: str, stamp: float, *values: float) -> None:
        self._write_line(name, ",".join([f"{stamp:.6f}", *(f"{value:.9g}" for value in values)]).replace("nan", ""))

    def _write_line(self, name: str, text: str) -> None:
        if name not in self._files:
            self._files[name] = self.enter_context((self._out / name).open("w", encoding="utf-8", newline="\n"))
            self._files[name].write(f"{HEADINGS[name]}\n" if name in HEADINGS else "")
        self._files[name].write(text + "\n")
