"""Vessel SLAM (Braun et al. 2018)."""
