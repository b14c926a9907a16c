# Finds what an interface package needs, in a ROS installation or in the ROS wheels.

find_package(Python3 REQUIRED COMPONENTS Interpreter Development NumPy)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

# The wheels' targets name include folders of the machine that built them. Point those at this Python's.
foreach(package IN ITEMS builtin_interfaces geometry_msgs service_msgs std_msgs)
  find_package(${package} REQUIRED)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    if(folders MATCHES "^/opt/python/")
      set_target_properties(${target} PROPERTIES
        INTERFACE_INCLUDE_DIRECTORIES "${Python3_INCLUDE_DIRS};${Python3_NumPy_INCLUDE_DIRS}")
    endif()
  endif()
endforeach()

# rosidl_generate_interfaces, also for a Python that lives inside the source tree, as .venv does.
# CMake refuses to export an include folder there.
macro(generate_interfaces)
  rosidl_generate_interfaces(${PROJECT_NAME} ${ARGN})
  set_target_properties(${PROJECT_NAME}__rosidl_generator_py PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endmacro()
