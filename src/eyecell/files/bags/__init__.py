"""ROS bags as files, read and written without ROS."""
