"""Robot kinematics and descriptions."""
