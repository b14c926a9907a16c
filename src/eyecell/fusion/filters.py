"""Ebrahimi's two Kalman filters, in SI units: one for the insertion depth and one for the bent tip."""

import numpy as np

from eyecell.geometry.spatial import Array


def compliance(depth: float, length: float, stiffness: float) -> float:
    """Returns β of (4): the tip's deflection per newton at the sclera, m/N. `stiffness` is 3EI = 1/θ."""
    outside = length - depth
    return (outside**3 + 1.5 * outside**2 * depth) / stiffness


class DepthFilter:
    """Estimates the length of shaft inside the eye, m."""

    def __init__(self, depth: float, variance: float) -> None:
        self.depth = depth
        self.variance = variance

    def predict(self, advance: float, process_variance: float) -> None:
        """Applies the prediction step (9). `advance` is the robot's motion along the shaft."""
        self.depth += advance
        self.variance += process_variance

    def correct(self, measured: float, variance: float) -> None:
        """Applies the measurement update (10)."""
        gain = self.variance / (self.variance + variance)
        self.depth += gain * (measured - self.depth)
        self.variance *= 1 - gain


class TipFilter:
    """Estimates the bent tip in `world`, m."""

    def __init__(self, position: Array) -> None:
        self.position = position.copy()
        self.covariance = np.zeros((3, 3))

    def predict(self, motion: Array, process_variance: float) -> None:
        """Applies the prediction step (11). `motion` is that of the unbent tip."""
        self.position = self.position + motion
        self.covariance = self.covariance + process_variance * np.eye(3)

    def correct(self, unbent: Array, force: Array, beta: float, force_variance: float) -> None:
        """Applies (7), (8) and (12), with the sclera force's x and y in the frame of the pose `unbent`.

        The paper's gain inverts a singular noise matrix, so this uses the innovation form with a Joseph update.
        """
        observation = unbent[:3, :3].T / beta
        measured = np.append(force, 0.0) + observation @ unbent[:3, 3]
        noise = np.diag([force_variance, force_variance, 0.0])
        innovation_covariance = observation @ self.covariance @ observation.T + noise
        gain = np.linalg.solve(innovation_covariance, observation @ self.covariance).T
        self.position = self.position + gain @ (measured - observation @ self.position)
        i_minus_kh = np.eye(3) - gain @ observation
        self.covariance = i_minus_kh @ self.covariance @ i_minus_kh.T + gain @ noise @ gain.T
