from collections import deque
from pathlib import Path

from eyecell.cell.part import Health, Input, Part, Service
from eyecell.dense import files
from eyecell.dense.slam import SAME_TIME, DenseSlam
from eyecell.dense.surfels import colours, positions
from eyecell.dense.trajectory import Placement
from eyecell.dense.warm_up import warm_up
from eyecell.files.camera_file import read_camera
from eyecell.geometry import frames
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array
from eyecell.messages import standard, topics
from eyecell.messages.drawings import Cloud, Poses, Transforms
from eyecell.signals import Stamped

SHOW_PERIOD, SHOWN_SURFELS, SHOWN_POSES = 2.0, 200_000, 200
SAVED_POSES = 100_000
LEFT_LENS = topics.Topic(topics.LEFT_INFO.name, standard.LENS, frames.LEFT_OPTICAL, topics.Kind.SENSOR)


class DenseSlamPart(Part):
    """Tracks the newest frame, and shows the surface and the path every two seconds."""

    sections = ("dense_slam",)
    parameters = (("out", "", "Where the trajectory and the surface go when the node ends. Set by the launcher."),)
    trigger = Input(topics.LEFT_IMAGE, "on_image")
    gives = (topics.DENSE_POSE, topics.DENSE_PATH, topics.DENSE_SURFELS, topics.TF)
    services = (Service("/dense/reset", "reset"),)
    timers: tuple[tuple[float, str], ...] = ((SHOW_PERIOD, "show"),)
    warm_up = staticmethod(warm_up)

    def prepare(self) -> None:
        self._lens = read_camera(Path(self.settings.dense_slam.camera)) if self.settings.dense_slam.camera else None
        if self.settings.dense_slam.depth == "measured":
            self.inputs += (Input(topics.LEFT_DEPTH, "on_depth"),)
        if self._lens is None:
            self.inputs += (Input(LEFT_LENS, "on_lens"),)
        if self.settings.sim.duration:
            self.timers += ((self.settings.sim.duration, "host.finish"),)

    def reset(self) -> None:
        self._slam = DenseSlam(self.settings.dense_slam, self._lens) if self._lens else None
        self._placements: deque[Placement] = deque(maxlen=SAVED_POSES)
        self._images: deque[Stamped[Array]] = deque(maxlen=5)
        self._depths: deque[Stamped[Array]] = deque(maxlen=5)
        self._state = "waiting for frames"

    def health(self) -> Health:
        if self._slam is None:
            return Health(warning=f"no calibration: publish {topics.LEFT_INFO.name}, or set dense_slam.camera")
        model = self._slam.model if self._slam.has_map else None
        values = {"surfels": model.map.count, "loop closures": model.loops} if model else {}
        return Health(warning=self._state, values=values)

    def close(self) -> None:
        if (out := self.arguments["out"]) and self._slam and self._slam.has_map:
            poses = ((each.stamp, each.pose) for each in self._placements)
            files.write_trajectory(Path(out, files.TRAJECTORY), poses)
            files.write_surface(Path(out, files.SURFACE), self._slam.model.map.stable())

    def on_lens(self, lens: Lens) -> None:
        if self._lens is None or lens.size != self._lens.size:
            self._lens = lens
            self.reset()

    def on_image(self, image: Stamped[Array]) -> None:
        if self.settings.dense_slam.depth != "measured":
            self._track(image, None)
        else:
            self._images.append(image)
            self._pair()

    def on_depth(self, depth: Stamped[Array]) -> None:
        self._depths.append(depth)
        self._pair()

    def _pair(self) -> None:
        pairs = [(i, d) for i in self._images for d in self._depths if abs(i.stamp - d.stamp) < SAME_TIME]
        if pairs:
            image, depth = pairs[-1]
            while self._images and self._images[0].stamp <= image.stamp:
                self._images.popleft()
            self._track(image, depth.value)

    def _track(self, image: Stamped[Array], depth: Array | None) -> None:
        placed = self._slam.update(image.stamp, image.value, depth) if self._slam else None
        self._state = "" if placed else "lost"
        if placed:
            if self._placements and self._placements[-1].generation != placed.generation:
                self._placements.clear()
            self._placements.append(placed)
            self.publish(topics.DENSE_POSE, Stamped(image.stamp, pose := placed.pose))
            self.publish(topics.TF, Transforms(image.stamp, [(frames.DENSE_MAP, frames.LEFT_OPTICAL, pose)]))

    def show(self) -> None:
        if self._slam is None or not self._slam.has_map or not self._placements:
            return
        shown, stamp = list(self._placements)[:: len(self._placements) // SHOWN_POSES + 1], self._placements[-1].stamp
        self.publish(topics.DENSE_PATH, Poses(stamp, (each.pose for each in shown)))
        if self.host.has_listeners(topics.DENSE_SURFELS):
            surfels = self._slam.model.map.stable(SHOWN_SURFELS)
            self.publish(topics.DENSE_SURFELS, Cloud(stamp, [(positions(surfels), colours(surfels))]))
