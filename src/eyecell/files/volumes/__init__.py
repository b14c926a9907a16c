"""OCT volumes in files."""
