"""Forces from the three-zone FBG tool."""
