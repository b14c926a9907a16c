"""`eyecell fbg`: writes wavelengths.csv, a report and, if a tool is given, forces.csv."""

import contextlib
import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TextIO

import numpy as np

from eyecell.errors import DeviceError, InputError
from eyecell.evaluation.reports.page import Picture, new_axes, write_report
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.gratings.log import Recording
from eyecell.files.tables import as_text
from eyecell.force.estimator import ForceEstimator
from eyecell.geometry.spatial import Array
from eyecell.signals import ToolForces, Wavelengths

FORCE_COLUMNS = ("sclera_x", "sclera_y", "tip_x", "tip_y", "insertion_depth")
MAX_PLOTTED = 20_000


class _Series:
    """Writes samples to a CSV file, and keeps a decimated copy of them for a plot."""

    def __init__(self, file: TextIO, names: Iterable[str], cell_format: str) -> None:
        csv.writer(file, lineterminator="\n").writerow(["stamp", *map(as_text, names)])
        self._file, self._format = file, cell_format
        self.count, self._stride, self.kept = 0, 1, list[Array]()

    def write(self, stamps: Array, values: Array) -> None:
        """Appends the samples. A NaN is written as an empty cell."""
        rows, line = np.column_stack([stamps, values]), ",".join(["%.6f", *[self._format] * values.shape[1]]) + "\n"
        self._file.write("".join(line % tuple(row) for row in rows.tolist()).replace("nan", ""))
        self._file.flush()
        self.kept.extend(rows[-self.count % self._stride :: self._stride].copy())
        self.count += len(rows)
        if len(self.kept) > MAX_PLOTTED:
            self.kept, self._stride = self.kept[::2], 2 * self._stride


def run_fbg(
    recording: Recording, estimator: ForceEstimator | None, out: Path, source: str, warn: Callable[[str], None]
) -> tuple[list[Metric], str]:
    """Returns the metrics, and the error if the instrument or the log failed. Samples before the error are kept."""
    incomplete, lost, failure, waiting = 0, 0, "", list[Wavelengths]()
    with contextlib.ExitStack() as files:

        def series(name: str, columns: Iterable[str], cell_format: str) -> _Series:
            file = files.enter_context((out / name).open("w", encoding="utf-8", newline=""))
            return _Series(file, columns, cell_format)

        wavelengths = series("wavelengths.csv", recording.names, "%.6f")
        forces = series("forces.csv", FORCE_COLUMNS, "%.7f") if estimator else None
        try:
            for batch in recording.batches:
                wavelengths.write(batch.stamps, 1e9 * batch.values)
                incomplete, lost = incomplete + int(np.isnan(batch.values).any(axis=1).sum()), lost + batch.lost
                if estimator and forces:
                    waiting = _write_forces(estimator, [*waiting, batch], forces)
        except (DeviceError, InputError) as error:
            failure = str(error)
        if estimator and forces and waiting:
            quality = "noisy" if estimator.finish_tare() else "unknown"
            warn(f"few samples show all nine gratings, so the tare is {quality}")
            _write_forces(estimator, waiting, forces, last=True)
    if not wavelengths.count:
        return [], failure or f"{source} gave no sample"
    return _report(wavelengths, forces, recording.names, (incomplete, lost), out, source), failure


def _write_forces(
    estimator: ForceEstimator, batches: list[Wavelengths], series: _Series, last: bool = False
) -> list[Wavelengths]:
    """Writes the forces once the tare is known, also for the tare's own samples. Returns the unwritten batches."""
    if not estimator.tared and not last:
        estimator.update(batches[-1])
        if not estimator.tared and sum(len(batch.stamps) for batch in batches) < 10 * MAX_PLOTTED:
            return batches
    for batch in batches:
        forces: ToolForces = estimator.forces(batch)
        series.write(forces.stamps, np.column_stack([forces.sclera, forces.tip, forces.insertion_depth]))
    return []


def _report(
    wavelengths: _Series, forces: _Series | None, names: list[str], faults: tuple[int, int], out: Path, source: str
) -> list[Metric]:
    rows = np.array(wavelengths.kept)
    time, span = rows[:, 0] - rows[0, 0], float(rows[-1, 0] - rows[0, 0])
    metrics = [
        Metric("samples", "Samples", wavelengths.count),
        Metric("gratings", "Gratings", len(names)),
        Metric("rate_hz", "Rate", wavelengths.count * (len(rows) - 1) / len(rows) / span if span > 0 else None, "Hz"),
        Metric("incomplete_samples", "Samples with a peak missing", faults[0]),
        Metric("lost_samples", "Samples that never arrived", faults[1]),
    ]
    figure, axes = new_axes("s", "pm from the first value")
    first = rows[np.isfinite(rows).argmax(axis=0), np.arange(rows.shape[1])]
    lines = axes.plot(time, 1e3 * (rows - first)[:, 1:], linewidth=0.6)
    axes.legend(lines[:12], [name.replace("$", r"\$") for name in names[:12]], fontsize=6, ncols=3, loc="upper right")
    pictures = [Picture("Wavelengths", "The shift of each grating.", figure)]
    if forces:
        loads = np.array(forces.kept)[:, 1:]
        sclera, tip = (1e3 * np.linalg.norm(loads[:, start : start + 2], axis=1) for start in (0, 2))
        highest = float(np.nanmax(sclera)) if np.isfinite(sclera).any() else None
        metrics.append(Metric("sclera_force_max_mn", "Sclera force, highest plotted", highest, "mN"))
        figure, axes = new_axes("s", "mN")
        axes.plot(time, np.column_stack([sclera, tip]), linewidth=0.6, label=["sclera", "tip"])
        axes.legend(fontsize=8, loc="upper right")
        caption = "The forces across the shaft. The first samples are taken as the unloaded tool."
        pictures.append(Picture("Forces", caption, figure))
    write_report(out, "eyecell: gratings", f"{source}.", {"input": source}, metrics, pictures)
    return metrics
