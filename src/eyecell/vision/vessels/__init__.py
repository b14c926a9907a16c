"""Detects vessels, maps them, and finds a frame in that map."""
