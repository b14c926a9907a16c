# Transverse forces on the shaft, in the header's frame. The header carries the last sample's time.
# Unknown values are NaN.
std_msgs/Header header
float64[] offsets          # s, each sample's time minus the header's
float64[] sclera           # N, x and y of each sample
float64[] tip              # N, x and y of each sample
float64[] insertion_depth  # m, from the tip to where the sclera pushes
float64[] sclera_moment    # N m, x and y of the sclera's force times that depth; or empty
