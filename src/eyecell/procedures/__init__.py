"""Automatic procedures that run on estimates alone."""
