"""All settings of one cell. A key is the same in a file, after `--set`, and as a ROS parameter."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from eyecell.control.settings import ControlSettings
from eyecell.devices.settings import (
    DeviceSettings,
    InterrogatorSettings,
    PlaybackSettings,
    RecorderSettings,
    Ros2ControlSettings,
    is_live_camera,
)
from eyecell.force.estimator import ForceSettings
from eyecell.fusion.tip_fusion import FusionSettings
from eyecell.geometry.microscope import Microscope
from eyecell.messages.topics import RECORDABLE
from eyecell.oct.settings import OctSettings
from eyecell.procedures.settings import InjectionSettings, PivotSettings
from eyecell.robots.catalogue import RobotSettings
from eyecell.settings import FORMAT_VERSION, Settings, override, read_versioned
from eyecell.sim.settings import SimSettings
from eyecell.textfiles import format_yaml
from eyecell.vision.settings import SlamSettings

SHORT_NAMES = {
    "robot": "robot.name",
    "camera": "devices.camera",
    "oct": "devices.oct",
    "fbg": "devices.fbg",
    "arm": "devices.arm",
    "seed": "sim.seed",
    "duration": "sim.duration",
}
"""Launch arguments, and the settings that they stand for."""


class CellSettings(Settings):
    scenario: Literal["injection", "pivot", "steady", "teleop"] = "injection"
    """`injection`, `pivot` and `steady` run that procedure and end with it. `teleop` waits for your commands."""
    tool: str = ""
    """The tool's calibration file. Empty means config/tools/three_zone.yaml."""
    discovery: Literal["localhost", "subnet"] = "localhost"
    """Who can find the nodes. With `subnet`, anyone on the network can read the topics and command the robot."""
    devices: DeviceSettings = DeviceSettings()
    robot: RobotSettings = RobotSettings()
    microscope: Microscope = Microscope()
    sim: SimSettings = SimSettings()
    microscope_camera: PlaybackSettings = PlaybackSettings()
    vessel_slam: SlamSettings = SlamSettings()
    fbg_interrogator: InterrogatorSettings = InterrogatorSettings()
    force_estimator: ForceSettings = ForceSettings()
    oct_needle_tracker: OctSettings = OctSettings()
    rcm_controller: ControlSettings = ControlSettings()
    tip_fusion: FusionSettings = FusionSettings()
    procedure: InjectionSettings = InjectionSettings()
    pivot: PivotSettings = PivotSettings()
    ros2_control: Ros2ControlSettings = Ros2ControlSettings()
    recorder: RecorderSettings = RecorderSettings()

    @field_validator("recorder")
    @classmethod
    def _records_known_topics(cls, recorder: RecorderSettings) -> RecorderSettings:
        if unknown := [name for name in recorder.topics if name not in RECORDABLE]:
            raise ValueError(f"{unknown[0]!r} is not one of the cell's topics")
        return recorder

    @property
    def hand_follows(self) -> bool:
        """A script moves Micron further than its links reach, so the simulated hand goes along."""
        return self.scenario in ("injection", "pivot")

    @property
    def world(self) -> SimSettings:
        """`sim` for this scenario. In the pivot sweep, as in the paper's, no second instrument turns the eye."""
        return override(self.sim, {"eye.turn": 0}) if self.scenario == "pivot" else self.sim

    @property
    def sweep_angle(self) -> float:
        return self.pivot.angle or math.radians(8 if self.robot.name == "micron" else 30)

    def to_yaml(self) -> str:
        return format_yaml({"version": FORMAT_VERSION, **self.model_dump(mode="json")})


def load_settings(file: Path | None = None, changes: Iterable[tuple[str, Any]] = ()) -> CellSettings:
    """The defaults, then `file`, then each (key, value). A relative path starts from the file that gives it."""
    settings = CellSettings()
    if file is not None:
        settings = _anchor_paths(override(settings, read_versioned(file), str(file)), file.absolute().parent)
    return _anchor_paths(override(settings, {SHORT_NAMES.get(key, key): value for key, value in changes}), Path.cwd())


def _anchor_paths(settings: CellSettings, folder: Path) -> CellSettings:
    camera = settings.devices.camera
    paths: Mapping[str, str] = {
        "tool": settings.tool,
        "robot.file": settings.robot.file,
        "vessel_slam.map": settings.vessel_slam.map,
        "sim.camera.photograph": settings.sim.camera.photograph,
        "devices.camera": camera if settings.devices.has_camera_driver and not is_live_camera(camera) else "",
    }
    return override(settings, {key: str(folder / Path(path).expanduser()) for key, path in paths.items() if path})
