import math
from functools import partial
from pathlib import Path

from eyecell.cell.believed_eye import BelievedEye, model_from_settings
from eyecell.cell.eye_drawings import draw_outline, draw_retina
from eyecell.cell.part import Health, Input, Part, Service
from eyecell.core.repeats import FreezeDetector
from eyecell.core.resources import expand_home
from eyecell.core.timing import Every
from eyecell.errors import InputError
from eyecell.geometry import frames
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.drawings import Transforms
from eyecell.signals import EyeModel, Landmarks, RetinaPlan, RetinaPose, Stamped, VesselLines
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.landmarks import LandmarkFinder
from eyecell.vision.map_reader import PERIOD, MapReader, Reading, read_vessels
from eyecell.vision.overlay import draw_overlay, draw_segmentation
from eyecell.vision.slam import VesselSlam, warm_up
from eyecell.vision.tip_detector import locate_tip

LANDMARK_PERIOD, DRAWING_PERIOD = 0.4, 1.0


class VesselSlamPart(Part):
    """Maps the retina's vessels and tracks the retina in the left image."""

    sections = ("vessel_slam", "microscope", "tip_detector")
    trigger = Input(topics.LEFT_IMAGE, "on_image")
    inputs = (Input(topics.EYE_MODEL, "on_eye_model"), Input(topics.PLAN, "on_plan"))
    """They are only drawn, for rviz2. That is done here because it is too slow for the control loop."""
    gives = (
        *(topics.RETINA_POSE, topics.RETINA_MAP, topics.RETINA_VESSELS, topics.RETINA_LANDMARKS),
        *(topics.RETINA_OVERLAY, topics.EYE_OUTLINE, topics.EYE_RETINA, topics.TF, topics.TF_STATIC),
    )
    services = (
        Service("/retina/save_map", "save_map", "eyecell_ros/srv/SaveMap"),
        Service("/retina/load_map", "load_map", "eyecell_ros/srv/LoadMap"),
        Service("/retina/reset_map", "reset_map"),
    )
    niceness, side_inputs_reset = 2, False
    _found: Landmarks | None
    _plan: RetinaPlan | None

    def prepare(self) -> None:
        self._thread = self.host.background_thread(10)
        if not self.host.lockstep:
            self.timers += ((0.05, "publish_finished_map"),)

    def reset(self) -> None:
        self.slam = VesselSlam(self.settings.vessel_slam, self.settings.microscope, self.host.warn)
        self._reader = MapReader(self.slam, self._thread) if self._thread else None
        self._lines, self._match, self._map_period = VesselLines(0.0, []), 0.0, Every(PERIOD)
        self._freeze = FreezeDetector(self.settings.devices.reject_frozen)
        self._model = model_from_settings(self.settings.rcm_controller.guard)
        self._drawing_period = Every(DRAWING_PERIOD)
        self._forget_landmarks()

    def warm_up(self) -> None:
        warm_up(reading=True)

    def publish_latched(self) -> None:
        mount = frames.WORLD, frames.MICROSCOPE, self.settings.microscope.pose()
        optics = frames.MICROSCOPE, frames.LEFT_OPTICAL, self.settings.microscope.optical_pose()
        self.publish(topics.TF_STATIC, Transforms(0.0, [mount, optics]))

    def health(self) -> Health:
        return Health(warning="" if self._match else "lost", values={"match": f"{self._match:.2f}"})

    def on_image(self, frame: Stamped[Array]) -> None:
        self._freeze.check(frame.value)
        retina = self.slam.update(frame)
        self._match = retina.match
        self.publish(topics.RETINA_POSE, retina)
        if retina.tracking:
            self.publish(topics.TF, Transforms(frame.stamp, [(frames.WORLD, frames.RETINA, retina.pose)]))
            self._read_map(frame.stamp)
            self._look_for_landmarks(frame, retina)
        if self._reader and self.host.lockstep:
            self._publish_map(self._reader.take_due(frame.stamp))
        if self.host.has_listeners(topics.RETINA_OVERLAY):
            self._publish_overlay(frame, retina)
        if self._drawing_period.due(frame.stamp):
            self._draw_eye(retina)

    def on_eye_model(self, model: EyeModel) -> None:
        self._model = model

    def on_plan(self, plan: RetinaPlan) -> None:
        self._plan = plan

    def publish_finished_map(self) -> None:
        if self._reader:
            self._publish_map(self._reader.take_finished())

    def save_map(self, path: str, overwrite: bool) -> None:
        self.slam.save(_file(path), overwrite)

    def load_map(self, path: str) -> None:
        self.slam.load(_file(path))
        self._publish_new_map()

    def reset_map(self) -> None:
        self.slam.reset()
        self._publish_new_map()

    def _read_map(self, stamp: float) -> None:
        """Starts to read the map. That is slow, so without a thread it is done only while the map is wanted."""
        if self._reader:
            self._reader.begin(stamp)
        elif self.host.has_listeners(topics.RETINA_MAP) and self._map_period.due(stamp):
            self._publish_map(read_vessels(self.slam, stamp))

    def _forget_landmarks(self) -> None:
        self._landmarks, self._landmark_period, self._map_start = LandmarkFinder(), Every(LANDMARK_PERIOD), math.nan
        self._found = self._plan = None

    def _look_for_landmarks(self, frame: Stamped[Array], retina: RetinaPose) -> None:
        if self._landmark_period.due(frame.stamp):
            self._map_start = frame.stamp if math.isnan(self._map_start) else self._map_start
            retina_from_first = self.settings.microscope.plane_from_image(*self.slam.first_size)
            self._landmarks.add(frame.value, retina_from_first @ retina.map_from_image)
            self._found = Landmarks(frame.stamp, *self._landmarks.find(), self._map_start)
            self.publish(topics.RETINA_LANDMARKS, self._found)

    def _draw_eye(self, retina: RetinaPose) -> None:
        eye = BelievedEye(self._model, retina, self._lines, self._found, self._plan)
        for topic, draw in ((topics.EYE_OUTLINE, draw_outline), (topics.EYE_RETINA, draw_retina)):
            if self.host.has_listeners(topic):
                self.publish(topic, draw(retina.stamp, eye))

    def _publish_new_map(self) -> None:
        """Publishes a loaded or reset map at once, so that the latched topics do not go on showing the old one."""
        self._forget_landmarks()
        self._reader = MapReader(self.slam, self._thread) if self._thread else None
        read = partial(read_vessels, self.slam, self._lines.stamp)
        self._publish_map(self._thread.submit(read).result() if self._thread else read())

    def _publish_map(self, reading: Reading | None) -> None:
        if reading is not None:
            self._lines = reading[1]
            self.publish(topics.RETINA_MAP, self._landmarks.without_blood(reading[0]))
            self.publish(topics.RETINA_VESSELS, self._lines)

    def _publish_overlay(self, frame: Stamped[Array], retina: RetinaPose) -> None:
        segmentation = segment_frame(frame.value)
        tip = locate_tip(frame.value, self.settings.tip_detector, segmentation)
        retina_from_first = self.settings.microscope.plane_from_image(*self.slam.first_size)
        overlay = draw_overlay(frame.value, retina, self._lines, retina_from_first)
        overlay = draw_segmentation(overlay, segmentation, None if tip is None else tip.pixel)
        self.publish(topics.RETINA_OVERLAY, Stamped(frame.stamp, overlay))


def _file(path: str) -> Path:
    if not path:
        raise InputError("the request names no file")
    return expand_home(path)
