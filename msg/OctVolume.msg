# A stack of B-scans. Its own frame has x along a B-scan, y across the B-scans and z along the beam,
# with the origin at the centre of the first voxel.
std_msgs/Header header
geometry_msgs/Pose pose  # that frame in the header's frame
uint32[3] shape          # voxels along z, y, x
float64[3] spacing       # m along z, y, x; z is a length in vitreous
uint8[] data             # logarithmic intensity; x varies fastest, z slowest
