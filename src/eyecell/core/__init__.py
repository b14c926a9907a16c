"""Timing, compiled kernels and resources, which every layer may use."""
