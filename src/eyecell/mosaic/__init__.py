"""Globally consistent mosaics of a scope's video, after Li et al. 2021."""
