"""All settings of one cell. A key is the same in a file, after `--set`, and as a ROS parameter."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from eyecell.control.settings import ControlSettings
from eyecell.core.resources import expand_home
from eyecell.dense.settings import DenseSettings
from eyecell.devices.settings import (
    DeviceSettings,
    InterrogatorSettings,
    PlaybackSettings,
    RecorderSettings,
    ReplaySettings,
    Ros2ControlSettings,
    ViewerSettings,
    is_live_camera,
)
from eyecell.errors import InputError
from eyecell.files.bags.layout import find_bag, recorded_settings
from eyecell.files.settings_file import read_versioned, without_version
from eyecell.files.text import format_versioned, parse_yaml
from eyecell.files.volumes.settings import ScannerSettings
from eyecell.force.estimator import ForceSettings
from eyecell.fusion.settings import FusionSettings
from eyecell.geometry.microscope import Microscope
from eyecell.messages.topics import RECORDABLE
from eyecell.mosaic.settings import MosaicSettings
from eyecell.oct.settings import OctSettings
from eyecell.procedures.settings import (
    DYNAMIC,
    STATIC,
    InjectionSettings,
    LaserSettings,
    PivotSettings,
    TracingSettings,
)
from eyecell.robots.catalogue import RobotSettings
from eyecell.settings import Settings, override
from eyecell.sim.settings import SimSettings
from eyecell.vision.settings import SlamSettings, TipDetectorSettings

SHORT_NAMES = {
    "robot": "robot.name",
    "camera": "devices.camera",
    "oct": "devices.oct",
    "stereo": "devices.stereo",
    "fbg": "devices.fbg",
    "arm": "devices.arm",
    "seed": "sim.seed",
    "duration": "sim.duration",
    "bag": "replay.bag",
    "view": "viewer.enabled",
}
"""Launch arguments, and the settings that they stand for."""

PROCEDURES = ("injection", "tracing", "photocoagulation")
SCOPE_SCENARIOS = ("mosaic", "dense_slam")
"""Each runs the node of its name on one camera, with no robot and no simulated clock."""

NOT_REPLAYED = ("devices", "discovery", "host", "real_time_priority", "recorder", "replay", "viewer")

_NO_IMAGING = {"devices.camera": "external", "devices.oct": "external"}
PRESETS: Mapping[str, Mapping[str, Any]] = {
    "tracing": {"robot.name": "micron", "devices.oct": "external"},
    "photocoagulation": {
        "robot.name": "micron",
        "devices.oct": "external",
        "tip_detector.method": "marker",
        "sim.camera.aiming_beam": True,
        "laser.no_go": [(0.0, 0.0, 0.75e-3)],  # The default photograph's fovea.
    },
    "mosaic": {"devices.camera": "external"},
    "pivot": {**_NO_IMAGING, "sim.eye.turn": 0},
    "steady": _NO_IMAGING,
    # The paper's phantom takes forces that an eye must not, and has no retina to guard.
    "sclera": {
        **_NO_IMAGING,
        "devices.stereo": "sim",
        "sim.eye.turn": 0,
        "sim.phantom": {"pushes": STATIC, "probe": (DYNAMIC[1] - 6, DYNAMIC[1] - 2)},
        "sim.stereo": {"hidden": (DYNAMIC[0] + 3, DYNAMIC[0] + 7), "lift_time": DYNAMIC[0] + 7, "lift": 0.01},
        "tip_fusion": {"stiffness": 6.8e-3, "stiffness_sigma": 0.7},
        "procedure.max_sclera_force": 0.6,
        "rcm_controller": {"guard": {"max_sclera_force": 0.6, "eye_radius": 0}, "admittance.yield_force": 0.6},
    },
}
"""Defaults that a scenario changes."""


class CellSettings(Settings):
    scenario: Literal[
        "injection", "tracing", "photocoagulation", "pivot", "steady", "sclera", "teleop", "mosaic", "dense_slam"
    ] = "injection"
    """`teleop` waits for your commands. `mosaic` and `dense_slam` need a camera alone. The others run a script."""
    tool: str = ""
    """The tool's calibration file. Empty means config/tools/three_zone.yaml."""
    discovery: Literal["localhost", "subnet"] = "localhost"
    """Who can find the nodes. With `subnet`, anyone on the network can read the topics and command the robot."""
    host: Literal["all", "imaging", "control"] = "all"
    """Which nodes this computer starts, where the cell is split over two."""
    real_time_priority: bool = True
    """The control loop's nodes ask for SCHED_FIFO. The system grants it to root, and from `ulimit -r` 10."""
    devices: DeviceSettings = DeviceSettings()
    robot: RobotSettings = RobotSettings()
    microscope: Microscope = Microscope()
    sim: SimSettings = SimSettings()
    microscope_camera: PlaybackSettings = PlaybackSettings()
    vessel_slam: SlamSettings = SlamSettings()
    mosaic: MosaicSettings = MosaicSettings()
    dense_slam: DenseSettings = DenseSettings()
    tip_detector: TipDetectorSettings = TipDetectorSettings()
    fbg_interrogator: InterrogatorSettings = InterrogatorSettings()
    force_estimator: ForceSettings = ForceSettings()
    oct_scanner: ScannerSettings = ScannerSettings()
    oct_needle_tracker: OctSettings = OctSettings()
    rcm_controller: ControlSettings = ControlSettings()
    tip_fusion: FusionSettings = FusionSettings()
    procedure: InjectionSettings = InjectionSettings()
    tracing: TracingSettings = TracingSettings()
    laser: LaserSettings = LaserSettings()
    pivot: PivotSettings = PivotSettings()
    ros2_control: Ros2ControlSettings = Ros2ControlSettings()
    recorder: RecorderSettings = RecorderSettings()
    replay: ReplaySettings = ReplaySettings()
    viewer: ViewerSettings = ViewerSettings()

    @field_validator("recorder")
    @classmethod
    def _records_known_topics(cls, recorder: RecorderSettings) -> RecorderSettings:
        if unknown := [name for name in recorder.topics if name not in RECORDABLE]:
            raise ValueError(f"{unknown[0]!r} is not one of the cell's topics")
        return recorder

    @property
    def hand_follows(self) -> bool:
        """A script moves Micron further than its links reach, so the simulated hand goes along."""
        return self.scenario in (*PROCEDURES, "pivot")

    @property
    def sweep_angle(self) -> float:
        return self.pivot.angle or math.radians(8 if self.robot.name == "micron" else 30)

    def to_yaml(self) -> str:
        return format_versioned(self.model_dump(mode="json"))


def load_settings(file: Path | None = None, changes: Iterable[tuple[str, Any]] = ()) -> CellSettings:
    """The defaults, the scenario's, a given bag's, `file`, then each (key, value).

    A relative path starts from where it is given.
    """
    given = {SHORT_NAMES.get(key, key): value for key, value in changes}
    content = {} if file is None else read_versioned(file)
    scenario = given.get("scenario", content.get("scenario"))
    settings = override(CellSettings(), PRESETS.get(str(scenario), {}))
    if given.get("replay.bag"):
        given["replay.bag"] = str(bag := find_bag(expand_home(str(given["replay.bag"]))))
        settings = override(settings, _recorded(bag), f"the settings in {bag}")
    if file is not None:
        settings = _anchor_paths(override(settings, content, str(file)), file.absolute().parent)
    return _anchor_paths(override(settings, given), Path.cwd())


def recorded_device(bag: Path, name: str) -> str:
    """Returns the setting `devices.NAME` of the run that recorded a bag; `sim`, the default, if it does not say."""
    devices = _stored_in(bag).get("devices")
    return str(devices.get(name, "sim")) if isinstance(devices, dict) else "sim"


def _recorded(bag: Path) -> dict[str, Any]:
    """Without those that said how that run was started. A bag must not open discovery, for one."""
    return {key: value for key, value in _stored_in(bag).items() if key not in NOT_REPLAYED} | {"sim.duration": 0}


def _stored_in(bag: Path) -> dict[str, Any]:
    content = parse_yaml(recorded_settings(bag), str(bag)) or {}
    if not isinstance(content, dict):
        raise InputError(f"the settings in {bag} are damaged")
    return without_version(content, bag)


def _anchor_paths(settings: CellSettings, folder: Path) -> CellSettings:
    devices = settings.devices
    paths: Mapping[str, str] = {
        "tool": settings.tool,
        "replay.bag": settings.replay.bag,
        "robot.file": settings.robot.file,
        "mosaic.model": settings.mosaic.model,
        "dense_slam.camera": settings.dense_slam.camera,
        "vessel_slam.map": settings.vessel_slam.map,
        "sim.camera.photograph": settings.sim.camera.photograph,
        "sim.camera.vessels": settings.sim.camera.vessels,
        "devices.camera": devices.camera if "camera" in devices.played else "",
        "devices.right_camera": "" if is_live_camera(devices.right_camera) else devices.right_camera,
        "devices.oct": devices.oct if devices.has_oct_files else "",
        "devices.fbg": devices.fbg if devices.has_fbg_log else "",
    }
    return override(settings, {key: str(folder / expand_home(path)) for key, path in paths.items() if path})
