"""Finds instruments, their shadows and the tip in a frame."""
