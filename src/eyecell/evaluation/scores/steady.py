"""Scores Micron's steady hold from the true tip."""

import math

import numpy as np
from scipy.signal import periodogram

from eyecell.cell.run_log import RunLog
from eyecell.evaluation.reports.page import Picture, new_axes
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE, TRUTH
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.scorer import Scorer
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.procedures.steady import PHASES
from eyecell.sim.settings import TICK

TREMOR = (7.9, 12.1)
MIN_SAMPLES = 100
COLOURS = dict(zip(PHASES, (BASELINE, TRUTH, ESTIMATE), strict=True))


class SteadyScorer(Scorer):
    with_cell_figures = False

    def metrics(self) -> list[Metric]:
        return score_holds(self.log)

    def pictures(self) -> list[Picture]:
        return plot_holds(self.log)


def score_holds(log: RunLog) -> list[Metric]:
    holds = _holds(log)
    spread = {phase: 1e6 * math.sqrt(np.sum(tips**2) / len(tips)) for phase, tips in holds.items()}
    tremor = {phase: _tremor_power(tips) for phase, tips in holds.items()}
    has_both = tremor.get("unaided") and "filtered" in tremor
    change = 10 * math.log10(tremor["filtered"] / tremor["unaided"]) if has_both else None
    return [
        Metric("unaided_rms_um", "Tip's motion, RMS, unaided", spread.get("unaided"), "µm"),
        Metric("filtered_rms_um", "  with the tremor filter", spread.get("filtered"), "µm"),
        Metric("fixture_rms_um", "  with a point fixture", spread.get("fixture"), "µm", 12),
        Metric("tremor_change_db", "Tremor from 8 to 12 Hz, filtered", change, "dB", -20),
    ]


def plot_holds(log: RunLog) -> list[Picture]:
    (paths, above), (spectra, over_frequency) = new_axes("x, µm", "y, µm", 4.2), new_axes("Hz", "µm/√Hz", 4.2)
    for phase, tips in _holds(log).items():
        above.plot(*(1e6 * tips[:, :2].T), color=COLOURS[phase], linewidth=0.7, label=phase)
        frequency, density = _spectrum(tips)
        amplitude = 1e6 * np.sqrt(density[1:])
        over_frequency.semilogy(frequency[1:], amplitude, color=COLOURS[phase], linewidth=1, label=phase)
    above.set_aspect("equal", "datalim")
    over_frequency.axvspan(*TREMOR, color="#f1f3f6", zorder=0)
    over_frequency.set(xlim=(0, 25), ylim=(0.1, 300))
    for axes in (above, over_frequency):
        if axes.lines:
            axes.legend(fontsize=8, loc="upper right")
    return [
        Picture("The tip from above", "The true tip about its mean, in each phase.", paths),
        Picture("Spectrum", "The true tip's, summed over the three axes. The band of tremor is shaded.", spectra),
    ]


def _holds(log: RunLog) -> dict[str, Array]:
    pairs = log.paired(topics.PROCEDURE_STATUS, topics.TRUE_STATE)
    holds = {phase: np.array([truth.tip for status, truth in pairs if status.phase == phase]) for phase in PHASES}
    return {phase: tips - tips.mean(axis=0) for phase, tips in holds.items() if len(tips) >= MIN_SAMPLES}


def _spectrum(tips: Array) -> tuple[Array, Array]:
    frequency, density = periodogram(tips, 1 / TICK, "hann", axis=0)
    return frequency, density.sum(axis=1)


def _tremor_power(tips: Array) -> float:
    frequency, density = _spectrum(tips)
    return float(density[(frequency > TREMOR[0]) & (frequency < TREMOR[1])].mean())
