"""Reads OCT volumes from files."""
