"""The ROS nodes of the devices and tools. runtime/part_node.py runs every part in cell/parts/ as a node."""
