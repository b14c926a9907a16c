"""Interrogators' logs, and which peak belongs to which grating."""
