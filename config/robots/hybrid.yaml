# The hybrid parallel-serial robot of Zhou et al. 2020. Metres, radians and seconds.
# The paper gives no dimensions. These are the constants in the public control code of a robot with the same
# mechanism (alirezaalk/eyerobot_ros2); none has been checked on hardware.
version: 1

slider_spacing: 0.023  # between the two sliders of a parallel unit
link_1: 0.0295
link_2: 0.049
offset_1: 0.00475
offset_2: 0.019
tool_length: 0.0889  # from the first unit's axis to the tip, with all sliders at home

travel: 0.03  # assumption: each side of home. The paper's sweeps of 30 degrees need 25 mm or more
max_slider_speed: 0.04  # assumption

# Frame robot_base in world. Assumption: it suits the simulated cell, so measure your own.
mount_position: [0.05398, -0.049, 0.07369]
mount_rpy: [0.0, -1.09956, 0.0]
