# The eye as the guard believes it to be.
std_msgs/Header header
geometry_msgs/Point centre       # of the eye's equator
float64 radius                   # m, of the equator and of the front half
float64 depth                    # m, from the centre down to the retina
geometry_msgs/Point trocar       # the pivot; NaN until one is set
geometry_msgs/Point lens_centre
geometry_msgs/Vector3 lens_radii # m, of the ellipsoid that the shaft is kept out of
float64[] retina                 # m, x, y and z of the ILM at each point of a square grid, row by row
float64[] sigmas                 # m, the standard deviation of each point's height
