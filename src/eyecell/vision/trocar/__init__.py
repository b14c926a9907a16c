"""Finds the trocar, the limbus and the tool in the wide camera's pair of images."""
