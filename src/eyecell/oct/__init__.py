"""Needle and retina from OCT volumes (Zhou et al. 2020, section III-D)."""
