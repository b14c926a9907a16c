"""Estimates forces from the three-zone FBG tool."""
