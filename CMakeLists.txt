cmake_minimum_required(VERSION 3.20)
project(eyecell_ros)

option(EYECELL_INTERFACES_ONLY "Build the messages and services, and install nothing else" OFF)

include(cmake/interfaces.cmake)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
generate_interfaces(${interfaces} DEPENDENCIES geometry_msgs std_msgs)
ament_export_dependencies(rosidl_default_runtime)

if(NOT EYECELL_INTERFACES_ONLY)
  find_package(ament_cmake_python REQUIRED)
  ament_python_install_package(eyecell PACKAGE_DIR src/eyecell)
  install(DIRECTORY cmake config msg srv DESTINATION "${PYTHON_INSTALL_DIR}/eyecell/share")
  install(FILES CMakeLists.txt package.xml DESTINATION "${PYTHON_INSTALL_DIR}/eyecell/share")
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

  # Each executable runs in the Python that this build used, whichever one runs `ros2`.
  function(install_executable name arguments)
    configure_file(cmake/executable.in "executables/${name}" @ONLY)
    install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${name}" DESTINATION lib/${PROJECT_NAME})
  endfunction()

  install_executable(eyecell eyecell)
  install_executable(plan_run eyecell.bringup.plan)
  foreach(node IN ITEMS
      capsule_sim dense_slam fbg_interrogator force_estimator microscope_camera mosaic oct_needle_tracker oct_scanner
      player procedure rcm_controller recorder robot_kinematics ros2_control_arm sim tip_detector tip_fusion
      trocar_detector vessel_slam viewer)
    install_executable(${node} "eyecell.nodes ${node}")
  endforeach()
endif()

ament_package()
