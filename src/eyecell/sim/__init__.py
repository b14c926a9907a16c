"""The simulated world and its sensors. No estimator or controller imports it."""
