"""Reads the logs of FBG interrogators, and assigns their peaks to gratings."""
