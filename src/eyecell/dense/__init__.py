"""Dense SLAM for an endoscope, after Turan et al. 2017."""
