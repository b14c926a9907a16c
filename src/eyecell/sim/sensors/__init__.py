"""The simulated microscope, OCT scanner, stereo camera and gratings."""
