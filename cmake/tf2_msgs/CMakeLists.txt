# The ROS wheels lack tf2_msgs. This package has its one message that /tf needs, with the same type hash.
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)

include(../interfaces.cmake)
generate_interfaces(msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
