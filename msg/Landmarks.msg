# The places that a procedure must keep out of, in frame retina. NaN if not found.
std_msgs/Header header
float64[2] fovea   # m, x and y of its centre
float64[2] disc    # m, x and y of the optic disc's centre
float64 map_start  # s, the time of the map's first frame; when it changes, so has the frame retina
