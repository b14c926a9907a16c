from collections import deque
from pathlib import Path

from std_srvs.srv import Trigger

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
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.markers import publish_cloud, publish_path
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.transforms import broadcast
from eyecell.signals import Stamped

SHOW_PERIOD, SHOWN_SURFELS, SHOWN_POSES = 2.0, 200_000, 200
SAVED_POSES = 100_000
LEFT_LENS = topics.Topic(topics.LEFT_INFO.name, standard.LENS, frames.LEFT_OPTICAL, topics.Kind.SENSOR)


class DenseSlamNode(CellNode):
    """Tracks the newest frame, and shows the surface and the path every two seconds."""

    sections = ("dense_slam",)
    wiring = {"out": ("", "Where the trajectory and the surface go when the node ends. Set by the launcher.")}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__("dense_slam")
        settings = self.settings.dense_slam
        self._lens = read_camera(Path(settings.camera)) if settings.camera else None
        warm_up()
        self.advertise(topics.DENSE_POSE, topics.DENSE_PATH, topics.DENSE_SURFELS, topics.TF)
        self.follow(topics.LEFT_IMAGE, self._on_image)
        if settings.depth == "measured":
            self.subscribe(topics.LEFT_DEPTH, self._on_depth)
        if self._lens is None:
            self.subscribe(LEFT_LENS, self._on_lens)
        self.offer(Trigger, "/dense/reset", lambda _: self.reset())
        self.every(SHOW_PERIOD, self._show)
        if self.settings.sim.duration:
            self.every(self.settings.sim.duration, self.finish)
        self.start()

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
        return Health(
            warning=self._state, values={"surfels": model.map.count, "loop closures": model.loops} if model else {}
        )

    def close(self) -> None:
        super().close()
        if (out := self.get_parameter("out").value) and self._slam and self._slam.has_map:
            files.write_trajectory(Path(out, files.TRAJECTORY), ((each.stamp, each.pose) for each in self._placements))
            files.write_surface(Path(out, files.SURFACE), self._slam.model.map.stable())

    def _on_lens(self, lens: Lens) -> None:
        if self._lens is None or lens.size != self._lens.size:
            self._lens = lens
            self.reset()

    def _on_image(self, image: Stamped[Array]) -> None:
        if self.settings.dense_slam.depth != "measured":
            self._track(image, None)
        else:
            self._images.append(image)
            self._pair()

    def _on_depth(self, depth: Stamped[Array]) -> None:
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
            broadcast(self, image.stamp, [(frames.DENSE_MAP, frames.LEFT_OPTICAL, pose)])

    def _show(self) -> None:
        if self._slam is None or not self._slam.has_map or not self._placements:
            return
        shown, stamp = list(self._placements)[:: len(self._placements) // SHOWN_POSES + 1], self._placements[-1].stamp
        publish_path(self, topics.DENSE_PATH, stamp, (each.pose for each in shown))
        if self.has_listeners(topics.DENSE_SURFELS):
            surfels = self._slam.model.map.stable(SHOWN_SURFELS)
            publish_cloud(self, topics.DENSE_SURFELS, stamp, [(positions(surfels), colours(surfels))])
