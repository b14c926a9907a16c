# The fused estimate of the bent tip.
std_msgs/Header header
geometry_msgs/Point position
float64[9] covariance      # m^2, row-major
geometry_msgs/Pose unbent  # kinematics alone, +z along the shaft toward the tip
float64 insertion_depth    # m
float64[2] sclera_force    # N, in the tool's frame; NaN while there are no fresh forces
float64 stiffness          # 3EI, N m^2
