# The six-link Micron of Yang, MacLachlan and Riviere 2015. Metres, radians and seconds.
# The pivots and the travel are read from the unlabelled fields of one instrument's public configuration
# (robmacl/micron_maxon); none has been checked on hardware.
version: 1

# In frame handle, which is also the platform's frame with all links at their centres.
base_pivots:
  - [2.000e-3, 9.798e-3, -28.635e-3]
  - [-2.000e-3, 9.798e-3, -28.635e-3]
  - [-9.485e-3, -3.167e-3, -28.635e-3]
  - [-7.485e-3, -6.631e-3, -28.635e-3]
  - [7.485e-3, -6.631e-3, -28.635e-3]
  - [9.485e-3, -3.167e-3, -28.635e-3]
top_pivots:
  - [4.810e-3, 5.086e-3, -6.135e-3]
  - [-4.810e-3, 5.086e-3, -6.135e-3]
  - [-6.810e-3, 1.622e-3, -6.135e-3]
  - [-2.000e-3, -6.708e-3, -6.135e-3]
  - [2.000e-3, -6.708e-3, -6.135e-3]
  - [6.810e-3, 1.622e-3, -6.135e-3]
tool_length: 0.052  # assumption: from the platform's origin to the tip

travel: 2.35e-3  # each side of a link's centre
reserve: 0.35e-3  # of that, kept for cancelling tremor: commands do not use it
max_link_speed: 0.012  # assumption: the paper requires more than 10 mm/s
link_lag: 0.002  # assumption: the time constant of a link's servo, which the inner loop predicts over

# Frame robot_base in world: the tracker's frame. Assumption: it suits the simulated cell, so measure your own.
mount_position: [0.0348, 0.0, 0.0532]
mount_rpy: [0.0, -2.618, 0.0]
