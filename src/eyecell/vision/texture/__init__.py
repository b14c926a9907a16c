"""Tracks the retina by its texture where it shows few vessels."""
