# The retina in one OCT volume, on a grid of about 80 µm. Cells in the tool's shadow are left out.
std_msgs/Header header
float64[] points     # m, x, y and z of the ILM in each cell
float64[] thickness  # m, from the ILM to the RPE; NaN where the RPE is not sure
bool[] suitable      # the depth of an injection at this point would be tracked well
