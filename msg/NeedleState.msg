# What one OCT volume shows. A value that it does not show is NaN.
std_msgs/Header header
bool found
bool calibrated                # the needle's shape has been measured, so a hidden tip can be predicted
bool predicted                 # the tip was inferred from the shaft, not seen
geometry_msgs/Point tip
geometry_msgs/Vector3 axis     # unit vector along the shaft toward the tip
float64 sigma                  # m, standard deviation of the tip along the shaft
float64 depth                  # m below the undisturbed ILM, along the beam; negative above the retina
float64 clearance              # m above the RPE, along the beam
float64 relative_depth         # 0 at the ILM, 1 at the RPE
geometry_msgs/Point ilm_point  # the ILM on the tip's A-scan, or on the central one when there is no needle
bool rpe_sure true             # the RPE was seen clearly beside the tip; if not, the tip must not go deeper
float32 dimple                 # m by which the ILM is pressed down at the tip. 0 means NaN, as in older messages,
                               # which have padding in these four bytes
float64 min_thickness          # m, depth of the first bright outer band: the RPE is no shallower. 0 means NaN
