std_msgs/Header header
string name
string phase
bool finished
string failure              # why the procedure gave up, else empty
geometry_msgs/Point target  # where the target on the retina is now; NaN until the retina is tracked
float64 relative_depth      # the depth asked for: 0 at the ILM, 1 at the RPE
bool pierced                # the procedure has sensed that the needle pierced the ILM
