import numpy as np

from eyecell.cell.part import Health, Input, Part, Service
from eyecell.core.repeats import FreezeDetector
from eyecell.core.timing import Every
from eyecell.files.tool import load_tool
from eyecell.force.estimator import ForceEstimator
from eyecell.messages import topics
from eyecell.signals import Stamped, Wavelengths

WRENCH_PERIOD = 0.04


class ForceEstimatorPart(Part):
    """Turns wavelengths into forces on the shaft."""

    sections = ("force_estimator", "tool")
    trigger = Input(topics.WAVELENGTHS, "on_wavelengths")
    gives = (topics.FORCES, topics.SCLERA_WRENCH, topics.TIP_WRENCH)
    services = (Service("/tool/tare", "estimator.tare"),)
    in_control_loop = True

    def prepare(self) -> None:
        self._gratings = load_tool(self.settings.tool).fbg

    def reset(self) -> None:
        self.estimator = ForceEstimator(self.settings.force_estimator, self._gratings)
        self._wrench_period = Every(WRENCH_PERIOD)
        self._freeze = FreezeDetector(self.settings.devices.reject_frozen)

    def health(self) -> Health:
        return Health(warning="" if self.estimator.tared else "taring: waiting for samples with all nine peaks")

    def on_wavelengths(self, batch: Wavelengths) -> None:
        self._freeze.check(batch.values[-1])
        forces = self.estimator.update(batch)
        self.publish(topics.FORCES, forces)
        if self._wrench_period.due(forces.stamp):
            for topic, samples in ((topics.SCLERA_WRENCH, forces.sclera), (topics.TIP_WRENCH, forces.tip)):
                force = np.append(samples.mean(axis=0), 0.0)
                if np.isfinite(force).all():
                    self.publish(topic, Stamped(forces.stamp, force))
