# What a procedure is to work on: one target, a vessel's path, or a pattern of burns.
uint8 PLANNED=0
uint8 AVOIDED=1
uint8 DONE=2
std_msgs/Header header
float64[] places  # m, x and y of each in frame retina
uint8[] states
