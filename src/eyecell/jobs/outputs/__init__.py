"""Files and warnings that several jobs write."""
