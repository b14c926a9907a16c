# Vessel centrelines in the header's frame, each from one end or junction to the next.
std_msgs/Header header
uint32[] counts   # points in each line
float64[] points  # m, x and y of each point, line after line
float64[] widths  # m, the vessel's at each point
