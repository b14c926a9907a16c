"""Figures that compare a run with the truth."""
