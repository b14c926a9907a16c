import numpy as np
from std_srvs.srv import Trigger

from eyecell.core.repeats import FreezeDetector
from eyecell.core.timing import Every
from eyecell.files.tool import load_tool
from eyecell.force.estimator import ForceEstimator
from eyecell.messages import topics
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.signals import Stamped, Wavelengths

WRENCH_PERIOD = 0.04


class ForceEstimatorNode(CellNode):
    """Turns wavelengths into forces on the shaft."""

    sections = ("force_estimator", "tool")
    simulated_time, in_control_loop = "stamps", True

    def __init__(self) -> None:
        super().__init__("force_estimator")
        self._gratings = load_tool(self.settings.tool).fbg
        self.advertise(topics.FORCES, topics.SCLERA_WRENCH, topics.TIP_WRENCH)
        self.follow(topics.WAVELENGTHS, self._on_batch)
        self.offer(Trigger, "/tool/tare", lambda _: self._estimator.tare())
        self.start()

    def reset(self) -> None:
        self._estimator = ForceEstimator(self.settings.force_estimator, self._gratings)
        self._wrench_period = Every(WRENCH_PERIOD)
        self._repeats = FreezeDetector(self.settings.devices.reject_frozen)

    def health(self) -> Health:
        return Health(warning="" if self._estimator.tared else "taring: waiting for samples with all nine peaks")

    def _on_batch(self, batch: Wavelengths) -> None:
        self._repeats.check(batch.values[-1])
        forces = self._estimator.update(batch)
        self.publish(topics.FORCES, forces)
        if self._wrench_period.due(forces.stamp):
            for topic, samples in ((topics.SCLERA_WRENCH, forces.sclera), (topics.TIP_WRENCH, forces.tip)):
                force = np.append(samples.mean(axis=0), 0.0)
                if np.isfinite(force).all():
                    self.publish(topic, Stamped(forces.stamp, force))
