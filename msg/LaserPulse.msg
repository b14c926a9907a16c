# One pulse, to begin at once. It ends by itself, so no lost message can leave a laser on.
std_msgs/Header header
float64 duration  # s
