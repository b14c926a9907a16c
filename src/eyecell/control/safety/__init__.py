"""Decides which motions are allowed, and when the robot must stop."""
