from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from eyecell.cell.part import Health, Input, Part, Service
from eyecell.geometry import frames, planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.drawings import Poses, Transforms
from eyecell.mosaic import results
from eyecell.mosaic.atlas import Problem
from eyecell.mosaic.mosaicker import Mosaicker, Placement, warm_up
from eyecell.posegraph.robust import Solution, solve
from eyecell.signals import RetinaPose, Stamped

PICTURE_SIDE, PICTURE_PERIOD = 1200, 2.0


class MosaicPart(Part):
    """Tracks each frame at once. Another thread solves the graph, and a third blends the picture."""

    sections = ("mosaic", "microscope")
    parameters = (("out", "", "Where mosaic.png and graph.g2o go when the node ends. Set by the launcher."),)
    trigger = Input(topics.LEFT_IMAGE, "on_image")
    gives = (topics.MOSAIC_POSE, topics.MOSAIC_IMAGE, topics.MOSAIC_PATH, topics.TF)
    services = (Service("/mosaic/reset", "reset"),)
    timers: tuple[tuple[float, str], ...] = ((PICTURE_PERIOD, "show"),)
    warm_up = staticmethod(warm_up)

    def prepare(self) -> None:
        self._threads = ThreadPoolExecutor(2)
        self._drawing: Future[None] | None = None
        if self.settings.sim.duration:
            self.timers += ((self.settings.sim.duration, "host.finish"),)

    def reset(self) -> None:
        self._mosaicker, self._pose, self._stamp = Mosaicker(self.settings.mosaic), np.eye(3), 0.0
        self._placed: Placement | None = None
        self._solving: tuple[Problem, Future[Solution]] | None = None

    def health(self) -> Health:
        values = {"keyframes": len(self._mosaicker.atlas.keyframes), "loop closures": self._mosaicker.loops}
        return Health(warning="" if self._placed else "lost", values=values)

    def close(self) -> None:
        self._threads.shutdown()
        if (out := self.arguments["out"]) and self._mosaicker.atlas.keyframes:
            self._mosaicker.optimise()
            results.save(self._mosaicker, Path(out))

    def on_image(self, frame: Stamped[Array]) -> None:
        mosaicker, placed = self._mosaicker, self._mosaicker.update(frame)
        inside = placed is not None and mosaicker.atlas.keyframes[placed.keyframe].piece == mosaicker.main_piece
        self._placed, self._stamp = placed if inside else None, frame.stamp
        self._pose, match = (mosaicker.pose_of(placed), placed.match) if placed and inside else (self._pose, 0.0)
        plane = self.settings.microscope.retina_pose(self._pose, planar.image_centre(*frame.value.shape[1::-1]))
        covariance = np.full((3, 3), np.nan)
        self.publish(topics.MOSAIC_POSE, RetinaPose(frame.stamp, inside, self._pose, covariance, match, plane))
        if inside:
            self.publish(topics.TF, Transforms(frame.stamp, [(frames.WORLD, frames.MOSAIC, plane)]))
        self._solve_in_background()

    def _solve_in_background(self) -> None:
        mosaicker = self._mosaicker
        if self._solving is not None and self._solving[1].done():
            mosaicker.atlas.apply_solution(self._solving[0], self._solving[1].result())
            self._solving = None
        if self._solving is None and mosaicker.unsolved:
            problem, mosaicker.unsolved = mosaicker.atlas.problem(mosaicker.main_piece), 0
            self._solving = problem, self._threads.submit(solve, problem.graph)

    def show(self) -> None:
        mosaicker, stamp = self._mosaicker, self._stamp
        if not mosaicker.atlas.keyframes or (self._drawing is not None and not self._drawing.done()):
            return
        if self._drawing is not None:
            self._drawing.result()
        size = mosaicker.reduction.width, mosaicker.reduction.height
        plane_from_image = self.settings.microscope.plane_from_image(*size)
        planes = plane_from_image @ results.pixel_graph(mosaicker)[0].poses @ np.linalg.inv(plane_from_image)
        poses = [spatial.from_rpy((*plane[:2, 2], 0), (0, 0, planar.angle_of(plane))) for plane in planes]
        self.publish(topics.MOSAIC_PATH, Poses(stamp, poses))
        if self.host.has_listeners(topics.MOSAIC_IMAGE):
            draw = results.prepare_drawing(mosaicker, max_side=PICTURE_SIDE)
            self._drawing = self._threads.submit(lambda: self.publish(topics.MOSAIC_IMAGE, Stamped(stamp, draw()[0])))
