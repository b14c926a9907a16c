"""ROS shells: each decodes, calls one core object and publishes."""
