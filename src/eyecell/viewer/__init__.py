"""The live page for a browser."""
