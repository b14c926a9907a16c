"""Vessel SLAM (Braun et al. 2018), and detection of instruments and of the tool's tip."""
