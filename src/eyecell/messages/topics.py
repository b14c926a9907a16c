"""Every topic of the cell: its name, type, frame and kind."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, TypeVar

from eyecell.errors import InputError
from eyecell.geometry.frames import (
    DENSE_MAP,
    HANDLE,
    LEFT_OPTICAL,
    MOSAIC,
    OCT,
    RETINA,
    ROBOT_BASE,
    TOOL,
    WIDE_OPTICAL,
    WORLD,
)
from eyecell.messages import sensing, standard, status
from eyecell.messages.fields import Codec, Message

T = TypeVar("T")


class Kind(Enum):
    STREAM = auto()
    """Reliable, and stamped in order by one publisher."""
    SENSOR = auto()
    """A stream that other people's drivers may publish, so it is read best effort."""
    COMMAND = auto()
    """It may come from any publisher with any stamp. It is never latched, so that a restart repeats no command."""
    LATCHED = auto()


@dataclass(frozen=True, eq=False)
class Topic(Generic[T]):
    name: str
    codec: Codec[T]
    frame: str = WORLD
    kind: Kind = Kind.STREAM

    def decode(self, message: Message) -> T:
        if self.frame in (WORLD, HANDLE) and message.header.frame_id not in ("", self.frame):
            raise InputError(f"its frame is {message.header.frame_id!r}, not {self.frame!r}")
        return self.codec.decode(message)


LEFT_IMAGE = Topic("/microscope/left/image_raw", standard.IMAGE, LEFT_OPTICAL, Kind.SENSOR)
LEFT_INFO = Topic("/microscope/left/camera_info", standard.CAMERA_INFO, LEFT_OPTICAL, Kind.SENSOR)
LEFT_DEPTH = Topic("/microscope/left/depth", standard.DEPTH, LEFT_OPTICAL, Kind.SENSOR)
RIGHT_IMAGE = Topic("/microscope/right/image_raw", standard.IMAGE, LEFT_OPTICAL, Kind.SENSOR)
RIGHT_INFO = Topic("/microscope/right/camera_info", standard.CAMERA_INFO, LEFT_OPTICAL, Kind.SENSOR)
STEREO_TIP = Topic("/microscope/tip", standard.POINT, LEFT_OPTICAL)
SEEN_TIP = Topic("/microscope/left/tip", standard.POINT)
TIP_PIXEL = Topic("/microscope/left/tip_pixel", standard.POINT, LEFT_OPTICAL)
RETINA_POSE = Topic("/retina/pose", sensing.RETINA)
RETINA_MAP = Topic("/retina/map", standard.MAP, RETINA, Kind.LATCHED)
RETINA_VESSELS = Topic("/retina/vessels", sensing.LINES, RETINA, Kind.LATCHED)
RETINA_LANDMARKS = Topic("/retina/landmarks", sensing.LANDMARKS, RETINA, Kind.LATCHED)
RETINA_OVERLAY = Topic("/retina/overlay", standard.IMAGE, LEFT_OPTICAL, Kind.SENSOR)

WIDE_IMAGE = Topic("/wide_camera/image_raw", standard.IMAGE, WIDE_OPTICAL, Kind.SENSOR)
TROCAR = Topic("/eye/trocar", standard.POINT)
EYE_MODEL = Topic("/eye/model", sensing.EYE_MODEL, WORLD, Kind.LATCHED)
LIMBUS = Topic("/eye/limbus", standard.POINT)

MOSAIC_POSE = Topic("/mosaic/pose", sensing.RETINA)
MOSAIC_IMAGE = Topic("/mosaic/image", standard.IMAGE, MOSAIC, Kind.SENSOR)
DENSE_POSE = Topic("/dense/pose", standard.POSE, DENSE_MAP)

OCT_AIM = Topic("/oct/aim", standard.POSE, WORLD, Kind.COMMAND)
OCT_VOLUME = Topic("/oct/volume", sensing.VOLUME, WORLD, Kind.SENSOR)
OCT_PATCH = Topic("/oct/patch", sensing.PATCH)
OCT_NEEDLE = Topic("/oct/needle", sensing.NEEDLE)
OCT_B_SCAN = Topic("/oct/b_scan", standard.IMAGE, OCT, Kind.SENSOR)

HEARTBEAT = Topic("/patient/heartbeat", standard.EVENT, "")

WAVELENGTHS = Topic("/fbg/wavelengths", sensing.WAVELENGTHS, TOOL)
FORCES = Topic("/tool/forces", sensing.FORCES, TOOL)
SCLERA_WRENCH = Topic("/tool/sclera_wrench", standard.FORCE, TOOL)
TIP_WRENCH = Topic("/tool/tip_wrench", standard.FORCE, TOOL)

MEASURED_JS = Topic("/robot/measured_js", standard.JOINTS, ROBOT_BASE, Kind.SENSOR)
MEASURED_CP = Topic("/robot/measured_cp", standard.POSE)
SERVO_CV = Topic("/robot/servo_cv", standard.TWIST, WORLD, Kind.COMMAND)
MOVE_CP = Topic("/robot/move_cp", standard.POSE, WORLD, Kind.COMMAND)
STATE_COMMAND = Topic("/robot/state_command", status.WORD, "", Kind.COMMAND)
MODE_COMMAND = Topic("/robot/mode_command", status.WORD, "", Kind.COMMAND)
JOY = Topic("/joy", standard.JOYSTICK, "", Kind.COMMAND)
HANDLE_WRENCH = Topic("/robot/handle_wrench", standard.WRENCH, HANDLE, Kind.COMMAND)
FIXTURE = Topic("/robot/fixture", status.FIXTURE, WORLD, Kind.COMMAND)
SERVO_JP = Topic("/robot/servo_jp", standard.JOINTS, ROBOT_BASE, Kind.COMMAND)
PIVOT = Topic("/robot/rcm", standard.POINT)
CONTROL_STATUS = Topic("/robot/control_status", status.CONTROL, "")
OPERATING_STATE = Topic("/robot/operating_state", status.OPERATING_STATE, "", Kind.LATCHED)

TIP_POSE = Topic("/tip/pose", standard.TIP_POSE)
TIP_STATE = Topic("/tip/state", sensing.TIP)
PROCEDURE_STATUS = Topic("/procedure/status", status.PROCEDURE)
PLAN = Topic("/procedure/plan", status.PLAN, RETINA, Kind.LATCHED)
REQUESTED_TARGET = Topic("/procedure/requested_target", standard.POINT, RETINA, Kind.LATCHED)
CUE = Topic("/procedure/cue", standard.POSE)
CLICKED_POINT = Topic("/clicked_point", standard.CLICK, "", Kind.COMMAND)
LASER_PULSE = Topic("/laser/pulse", status.PULSE, "", Kind.COMMAND)

HAND_GOAL = Topic("/sim/hand_goal", standard.POSE, WORLD, Kind.COMMAND)
TRUE_TIP = Topic("/sim/truth/tool_tip", standard.POSE)
TRUE_RETINA = Topic("/sim/truth/retina", sensing.RETINA)
TRUE_EYE = Topic("/sim/truth/eye", standard.POSE)
TRUE_BURN = Topic("/sim/truth/burn", standard.POINT, "eye")
TRUE_CAPSULE = Topic("/sim/truth/capsule", standard.POSE, "stomach")
TRUE_STATE = Topic("/sim/truth/state", sensing.TRUTH)

# These have no codec, because they have no header or hold other messages; see drawings.py.
TF: Topic[Any] = Topic("/tf", Codec("tf2_msgs/msg/TFMessage"))
TF_STATIC: Topic[Any] = Topic("/tf_static", TF.codec, kind=Kind.LATCHED)
ROBOT_DESCRIPTION: Topic[Any] = Topic("/robot_description", Codec("std_msgs/msg/String"), kind=Kind.LATCHED)
DIAGNOSTICS: Topic[Any] = Topic("/diagnostics", Codec("diagnostic_msgs/msg/DiagnosticArray"))
OCT_SURFACES: Topic[Any] = Topic("/oct/surfaces", Codec("sensor_msgs/msg/PointCloud2"), OCT)
MOSAIC_PATH: Topic[Any] = Topic("/mosaic/path", Codec("nav_msgs/msg/Path"), MOSAIC)
PLAN_CLOUD: Topic[Any] = Topic("/procedure/plan_points", OCT_SURFACES.codec, RETINA)
DENSE_PATH: Topic[Any] = Topic("/dense/path", MOSAIC_PATH.codec, DENSE_MAP)
DENSE_SURFELS: Topic[Any] = Topic("/dense/surfels", OCT_SURFACES.codec, DENSE_MAP)
OCT_MARKER: Topic[Any] = Topic("/oct/needle_marker", Codec("visualization_msgs/msg/Marker"))
EYE_MARKER: Topic[Any] = Topic("/robot/eye_marker", OCT_MARKER.codec, WORLD, Kind.LATCHED)
EYE_OUTLINE: Topic[Any] = Topic("/eye/outline", OCT_MARKER.codec)
EYE_RETINA: Topic[Any] = Topic("/eye/retina_points", OCT_SURFACES.codec)

RECORDABLE: dict[str, Topic[Any]] = {
    topic.name: topic for topic in list(globals().values()) if isinstance(topic, Topic)
}
LARGE_READINGS = (LEFT_IMAGE, RIGHT_IMAGE, LEFT_DEPTH, WIDE_IMAGE, OCT_VOLUME)
PICTURES = (
    *(RETINA_OVERLAY, OCT_B_SCAN, OCT_SURFACES, OCT_MARKER, PLAN_CLOUD),
    *(MOSAIC_IMAGE, DENSE_SURFELS, EYE_OUTLINE, EYE_RETINA),
)
"""Pictures for people. They are drawn only while someone listens, and recorded only when asked for by name."""
RECORDED = tuple(topic for topic in RECORDABLE.values() if topic not in PICTURES)

CLOCK: Topic[Any] = Topic("/clock", Codec("rosgraph_msgs/msg/Clock"))
PACE: Topic[Any] = Topic("/sim/pace", Codec("std_msgs/msg/Header"))
