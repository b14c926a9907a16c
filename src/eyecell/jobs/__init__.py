"""The work of each command on files. None needs ROS."""
