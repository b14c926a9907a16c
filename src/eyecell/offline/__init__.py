"""Jobs that need no ROS: reading bags, scoring and reports."""
