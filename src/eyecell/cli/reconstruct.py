"""What `eyecell reconstruct` and `eyecell capsule` do."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.frames import open_input, warn_if_cut_short
from eyecell.cli.options import Job
from eyecell.dense.files import write_trajectory
from eyecell.dense.slam import DenseSlam
from eyecell.errors import InputError, SettingsError
from eyecell.files.camera_file import read_camera, write_camera
from eyecell.files.footage import Footage
from eyecell.files.images import encode_image
from eyecell.geometry.lens import Lens
from eyecell.jobs import dense_input
from eyecell.jobs.capsule_scores import score_capsule
from eyecell.jobs.reconstruct import Input, reconstruct, save
from eyecell.messages.bags import is_bag
from eyecell.sim.capsule import LENS, RATE, Capsule


def reconstruct_footage(
    source: Path, topic: str, depth: str, save_depth: bool, settings: CellSettings, job: Job
) -> None:
    camera, measured = settings.dense_slam.camera, settings.dense_slam.depth == "measured"
    if not camera and not is_bag(source):
        raise SettingsError("give the endoscope's calibration with --camera FILE")
    if measured and not depth:
        raise SettingsError("dense_slam.depth is `measured`, so give the depth images with --depth")
    footage = open_input(source, topic, settings, without_mask=True)
    lens = read_camera(Path(camera)) if camera else dense_input.bag_lens(source, topic or "/microscope/left/")
    frames = _checked(_with_depth(footage, source, depth), lens, camera or str(source))
    out = job.create_output("reconstruction", settings)
    console.say(f"Reconstructing {source} into {out}")
    slam, depths = DenseSlam(settings.dense_slam, lens), out / "depth" if save_depth else None
    result = reconstruct(console.progress(frames, footage.count, "frames"), slam, console.warn, depths)
    metrics = save(result, out, str(source), measured)
    warn_if_cut_short(source, footage, metrics)
    console.show_results("Reconstruction", metrics, out)


def _with_depth(footage: Footage, source: Path, depth: str) -> Iterator[Input]:
    if not depth:
        return ((stamp, image, None) for stamp, image in footage.frames)
    if is_bag(source) and not Path(depth).is_dir():
        return dense_input.with_depth_topic(footage, source, depth)
    return dense_input.with_depth_files(footage, Path(depth))


def _checked(frames: Iterator[Input], lens: Lens, camera: str) -> Iterator[Input]:
    """Refuses a calibration that does not fit the first readable frame. A later frame of another size is skipped."""
    ahead = []
    for frame in itertools.islice(frames, 30):
        ahead.append(frame)
        _, image, depth = frame
        if not isinstance(image, InputError) and not isinstance(depth, InputError):
            try:
                lens.require_fit(image)
                lens.require_fit(image if depth is None else depth, "depth image")
            except InputError as error:
                raise InputError(f"{camera}: {error}") from None
            return itertools.chain(ahead, frames)
    causes = [part for frame in ahead for part in frame if isinstance(part, InputError)]
    raise causes[0] if causes else InputError("there are no frames")


def reconstruct_capsule(settings: CellSettings, job: Job) -> None:
    """The frames and the truth are saved too, so that other programs can be tried on them."""
    sim, measured = settings.sim, settings.dense_slam.depth == "measured"
    folder = job.create_output("capsule", settings)
    console.say(f"Filming the route {sim.capsule.route} into {folder}")
    capsule, truths, distances = Capsule(sim.capsule.route, sim.seed, sim.capsule.wave_height), [], []
    count = max(round(sim.duration * RATE), 1) if sim.duration else capsule.count
    write_camera(folder / "camera.yaml", LENS)
    for name in ("frames", "true_depth"):
        (folder / name).mkdir()

    def render_frames() -> Iterator[Input]:
        for index in console.progress(range(count), count, "frames"):
            shot = capsule.render(index / RATE)
            truths.append(shot.pose)
            distances.append(shot.depth.mean())
            (folder / f"frames/{index:06d}.png").write_bytes(encode_image(shot.image))
            (folder / f"true_depth/{index:06d}.tiff").write_bytes(encode_image(shot.depth, ".tiff"))
            yield shot.stamp, shot.image, shot.depth if measured else None

    result = reconstruct(render_frames(), DenseSlam(settings.dense_slam, LENS), console.warn)
    write_trajectory(folder / "truth.tum", zip(result.stamps, truths, strict=True))
    scores = score_capsule(result, capsule.stomach, np.array(truths), float(np.mean(distances)))
    console.show_results("Simulated", save(result, folder, "A simulated stomach", measured, scores), folder)
