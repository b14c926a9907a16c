"""Soft remote centre of motion control (Zhou et al. 2020)."""
