"""Pose graphs on the affine group of the plane, after Li et al. 2021."""
