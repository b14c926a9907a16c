"""Wire protocols, cameras and files."""
