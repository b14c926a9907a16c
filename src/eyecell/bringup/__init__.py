"""The graph as data, the two ways to start it, and the build of its interfaces."""
