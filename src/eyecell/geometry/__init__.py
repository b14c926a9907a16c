"""Transforms and frame names."""
