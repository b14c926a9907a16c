"""Estimates the bent tip from kinematics and forces (Ebrahimi et al.)."""
