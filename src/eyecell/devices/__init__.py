"""Drivers of live instruments, and their emulators."""
