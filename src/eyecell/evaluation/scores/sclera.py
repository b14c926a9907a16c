"""The paper's Table I, for every method on the same recorded data."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import chi2

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.reports.page import Picture, Table
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE, TRUTH, timeline
from eyecell.evaluation.scores.estimates import BENT
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.scorer import Scorer
from eyecell.files.tool import Shaft, load_tool
from eyecell.fusion.filters import compliance
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.procedures.sclera import PHASES
from eyecell.settings import override
from eyecell.signals import Stamped, TipState, Truth
from eyecell.sim.sensors.stereo import LATENCY

PAPERS = {"offline": "KF (offline)", "lsq": "KF (LSQ)", "ad": "KF (AD)", "rilsq": "KF (RILSQ)", "riad": "KF (RIAD)"}
KINEMATICS = "Forward kinematics"
RATES = (0.02, 0.1, 0.5)
"""The adaptive methods get whichever of these gains proves best against the truth."""
SETTLING = 5.0


class ScleraScorer(Scorer):
    with_cell_figures = False

    def __init__(self, settings: CellSettings, log: RunLog) -> None:
        self._metrics, self._pictures, self._tables = report_trial(settings, log)

    def metrics(self) -> list[Metric]:
        return self._metrics

    def pictures(self) -> list[Picture]:
        return self._pictures

    def tables(self) -> list[Table]:
        return self._tables


class Trial:
    """The samples of the static and the dynamic part."""

    def __init__(self, settings: CellSettings, log: RunLog) -> None:
        self._settings, self._log, self._shaft = settings, log, load_tool(settings.tool).shaft
        phases = {round(status.stamp, 6): status.phase for status in log[topics.PROCEDURE_STATUS]}
        steps = log.paired(topics.TIP_STATE, topics.TRUE_STATE)
        pairs = [(tip, truth) for tip, truth in steps if phases.get(round(tip.stamp, 6)) in PHASES]
        self.live, self.truths = [tip for tip, _ in pairs], [truth for _, truth in pairs]
        self.time = np.array([tip.stamp for tip in self.live])
        self.phase = np.array([phases[round(tip.stamp, 6)] for tip in self.live])
        self.kinematic = self.errors(tip.unbent[:3, 3] for tip in self.live)
        self.bent = np.array([spatial.length(truth.tip - truth.unbent[:3, 3]) > BENT for truth in self.truths], bool)

    def errors(self, positions: Iterable[Array]) -> Array:
        return np.array([spatial.length(at - truth.tip) for at, truth in zip(positions, self.truths, strict=True)])

    def coverage(self) -> float:
        """Returns the share of the time that the truth lies in the live estimate's 95% ellipsoid."""
        errors = [tip.position - truth.tip for tip, truth in zip(self.live, self.truths, strict=True)]
        squares = [error @ np.linalg.solve(tip.covariance, error) for error, tip in zip(errors, self.live, strict=True)]
        return float(np.mean(np.array(squares) < chi2.ppf(0.95, 3)))

    def true_stiffness(self) -> Array:
        """Returns the 3EI with which (4) gives the true bend. It is NaN for too little bend, or a force on the tip."""
        return np.array([_stiffness(truth, self._shaft) for truth in self.truths])

    def stiffness_error(self) -> float | None:
        """Returns the relative error at the first moment after five seconds of bending."""
        true = self.true_stiffness()
        late = np.flatnonzero((np.cumsum(self.bent * np.gradient(self.time)) >= SETTLING) & np.isfinite(true))
        return abs(self.live[late[0]].stiffness / float(true[late[0]]) - 1) if len(late) else None

    def replay_papers(self) -> dict[str, list[TipState]]:
        """Runs each of the paper's methods at its best: with the tool file's stiffness and ideal stereo points."""
        stereo = self._ideal_stereo()

        def error(tips: list[TipState]) -> float:
            return float(self.errors(tip.position for tip in tips).mean())

        return {
            label: min(
                (self._replay(method, rate, stereo) for rate in RATES[: 3 if method.endswith("ad") else 1]), key=error
            )
            for method, label in PAPERS.items()
        }

    def _ideal_stereo(self) -> list[Stamped[Array]]:
        """Returns the stereo tips in `world` without outliers, registered to the truth around the camera's move."""
        pairs, points = self._log.paired(topics.STEREO_TIP, topics.TRUE_STATE), []
        lift_time = self._settings.sim.stereo.lift_time
        for moved in (False, True):
            part = [pair for pair in pairs if (pair[1].stamp >= lift_time) == moved]
            for _ in range(2 if len(part) > 10 else 0):
                measured, true = np.array([seen.value for seen, _ in part]), np.array([truth.tip for _, truth in part])
                camera = spatial.fit_rigid(measured, true)
                misses = np.linalg.norm(spatial.apply(camera, measured) - true, axis=1)
                part = [pair for pair, miss in zip(part, misses, strict=True) if miss <= 3 * np.median(misses)]
            points += [Stamped(seen.stamp, spatial.apply(camera, seen.value)) for seen, _ in part if len(part) > 10]
        return points

    def _replay(self, method: str, rate: float, stereo: list[Stamped[Array]]) -> list[TipState]:
        settings = override(self._settings.tip_fusion, {"method": method, "adaptation_rate": rate, "stiffness": 0})
        fusion, tips = TipFusion(settings, self._shaft, np.eye(4)), {}
        forces, sightings = self._log[topics.FORCES][::-1], stereo[::-1]
        for live in self._log[topics.TIP_STATE]:
            while forces and forces[-1].stamp <= live.stamp + 1e-6:
                fusion.add_forces(forces.pop())
            while sightings and sightings[-1].stamp + LATENCY <= live.stamp + 1e-6:
                fusion.add_stereo(sightings.pop())
            tips[live.stamp] = fusion.update(Stamped(live.stamp, live.unbent))
        return [tips[stamp] for stamp in self.time.tolist()]


def score_trial(trial: Trial, papers: dict[str, list[TipState]]) -> list[Metric]:
    ours, kinematic = float(trial.errors(tip.position for tip in trial.live).mean()), float(trial.kinematic.mean())
    best = min(float(trial.errors(tip.position for tip in tips).mean()) for tips in papers.values())
    stiffness = trial.stiffness_error()
    return [
        Metric("tip_error_kinematics_mm", "Tip error, mean: kinematics alone", 1e3 * kinematic, "mm"),
        Metric("tip_error_best_paper_mm", "  the paper's best method", 1e3 * best, "mm"),
        Metric("tip_error_fused_mm", "  fused", 1e3 * ours, "mm"),
        Metric("tip_error_ratio", "Fused over kinematics alone", ours / kinematic, "", 0.1),
        Metric("tip_error_paper_ratio", "Fused over the paper's best", ours / best, "", 0.5),
        Metric(
            "stiffness_error_percent", "Stiffness error after 5 s of bending", stiffness and 100 * stiffness, "%", 5
        ),
        Metric("ellipsoid_percent", "Truth within the 95% ellipsoid", 100 * trial.coverage(), "%"),
    ]


def report_trial(settings: CellSettings, log: RunLog) -> tuple[list[Metric], list[Picture], list[Table]]:
    trial = Trial(settings, log)
    if len(trial.time) < 2:
        return [], [], []
    papers = trial.replay_papers()
    methods = {f"eyecell ({settings.tip_fusion.method})": trial.live, **papers}
    errors = {name: trial.errors(tip.position for tip in tips) for name, tips in methods.items()}
    errors[KINEMATICS], columns = trial.kinematic, (True, trial.bent, ~trial.bent)
    rows = [
        [phase.capitalize(), name, *(_mean(error[(trial.phase == phase) & chosen]) for chosen in columns)]
        for phase in PHASES
        for name, error in errors.items()
    ]
    headings = ["Experiment", "Signal", "Total", "Deflected", "Not deflected"]
    table = Table("Table I: mean error of the tip, mm", headings, rows)
    return score_trial(trial, papers), _pictures(settings, log, trial, methods, errors), [table]


def _pictures(
    settings: CellSettings, log: RunLog, trial: Trial, methods: dict[str, list[TipState]], errors: dict[str, Array]
) -> list[Picture]:
    (misses, over_time), (stiffnesses, learned) = timeline(log, "mm"), timeline(log, "3EI, N mm²")
    ours, best = next(iter(errors)), min(PAPERS.values(), key=lambda name: errors[name].mean())
    for name, colour in ((KINEMATICS, TRUTH), (best, BASELINE), (ours, ESTIMATE)):
        over_time.semilogy(trial.time, 1e3 * errors[name], color=colour, linewidth=0.8, label=name)
    learned.plot(trial.time, 1e6 * trial.true_stiffness(), color=TRUTH, linewidth=2.5, label="true, at this depth")
    for name in (ours, PAPERS["ad"], PAPERS["riad"]):
        learned.plot(trial.time, [1e6 * tip.stiffness for tip in methods[name]], linewidth=1, label=name)
    for axes in (over_time, learned):
        axes.axvspan(*settings.sim.stereo.hidden, color="#fdf0d5", zorder=0)
        axes.legend(fontsize=7, loc="lower right" if axes is over_time else "upper right")
    caption = "The tip is hidden in the shaded time, and the camera moves at its end. A probe touches the tip later."
    return [
        Picture("Tip error", caption, misses),
        Picture("Stiffness", "The shaft is not uniform, so the true value follows the depth.", stiffnesses),
    ]


def _stiffness(truth: Truth, shaft: Shaft) -> float:
    bend = spatial.length(spatial.across(truth.tip - truth.unbent[:3, 3], truth.unbent[:3, 2]))
    if bend < 5 * BENT or truth.tip_force.any():
        return np.nan
    return compliance(truth.insertion_depth, shaft.length, 1.0) * spatial.length(truth.sclera_force) / bend


def _mean(errors: Array) -> str:
    return f"{1e3 * errors.mean():.3f}" if len(errors) else ""
