"""A ROS 2 node graph for a retinal-surgery robot cell. Research software, not a medical device."""

__version__ = "0.1.0"
