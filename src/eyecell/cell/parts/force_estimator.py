import math

import numpy as np

from eyecell.cell.part import Health, Input, Part, Service
from eyecell.core.repeats import FreezeDetector
from eyecell.core.timing import Every
from eyecell.errors import InputError
from eyecell.files.tool import GRATINGS, load_tool
from eyecell.force.estimator import ForceEstimator
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.signals import Stamped, Wavelengths

WRENCH_PERIOD = 0.04
PIVOT_BATCHES = 100
"""A pivot counts as set until this many batches have come without one. Their clocks need not agree."""


class ForceEstimatorPart(Part):
    """Turns wavelengths into forces on the shaft."""

    sections = ("force_estimator", "tool")
    trigger = Input(topics.WAVELENGTHS, "on_wavelengths")
    inputs = (Input(topics.PIVOT, "on_pivot", polled=True),)
    gives = (topics.FORCES, topics.SCLERA_WRENCH, topics.TIP_WRENCH)
    services = (Service("/tool/tare", "estimator.tare"), Service("/tool/reset_tare", "reset_tare"))
    side_inputs_reset, in_control_loop = False, True

    def prepare(self) -> None:
        """Creates the estimator here, so that a step of the clock does not lose its tare."""
        devices, self._gratings = self.settings.devices, load_tool(self.settings.tool).fbg
        is_real = "fbg" not in devices.simulated_sensors and not devices.has_fbg_log
        self._memory = self.host.memory("tare", devices.fbg + self._gratings.model_dump_json() if is_real else "")
        self.estimator = ForceEstimator(
            self.settings.force_estimator, self._gratings, self._memory.recall((2, GRATINGS))
        )

    def reset(self) -> None:
        self._batches_since_pivot = math.inf
        self._wrench_period = Every(WRENCH_PERIOD)
        self._freeze = FreezeDetector(self.settings.devices.reject_frozen)

    def health(self) -> Health:
        if not self.estimator.tared:
            return Health(warning="taring: waiting for samples with all nine peaks")
        return Health(warning=self.estimator.refusal)

    def on_pivot(self, _: Stamped[Array]) -> None:
        self._batches_since_pivot = 0

    def reset_tare(self) -> None:
        """Forgets every tare, for a tool that has drifted or was changed. The operator vouches that it is free."""
        if self._batches_since_pivot < PIVOT_BATCHES:
            raise InputError("a pivot is set, so the needle may be in the eye; retract it and set the mode free first")
        self._memory.store(None)
        self.estimator = ForceEstimator(self.settings.force_estimator, self._gratings)

    def on_wavelengths(self, batch: Wavelengths) -> None:
        self._freeze.check(batch.values[-1])
        was_taring, forces = self.estimator.taring, self.estimator.update(batch)
        self.publish(topics.FORCES, forces)
        self._batches_since_pivot += 1
        if was_taring and not self.estimator.taring:
            self._end_tare()
        if self._wrench_period.due(forces.stamp):
            for topic, samples in ((topics.SCLERA_WRENCH, forces.sclera), (topics.TIP_WRENCH, forces.tip)):
                force = np.append(samples.mean(axis=0), 0.0)
                if np.isfinite(force).all():
                    self.publish(topic, Stamped(forces.stamp, force))

    def _end_tare(self) -> None:
        if self.estimator.refusal:
            self.host.warn(f"{self.estimator.refusal}; if the tool is free, call /tool/reset_tare")
        else:
            self._memory.store(self.estimator.tares)
