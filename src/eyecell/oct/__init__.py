"""Finds the needle and the retina's layers in OCT volumes (Zhou et al. 2020, section III-D)."""
