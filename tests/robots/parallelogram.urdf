<?xml version="1.0"?>
<!--
  Five driven joints, written as labs write theirs. A geared motor on a side branch drives a parallelogram through
  mimic joints. It has a gripper, a missing mesh, a continuous joint, and links with the names of the cell's frames.
-->
<robot name="parallelogram">
  <link name="world"/>
  <link name="base">
    <visual><geometry><mesh filename="package://absent_description/meshes/base.stl"/></geometry></visual>
  </link>
  <link name="stage_x"/>
  <link name="stage_y"/>
  <link name="yoke"/>
  <link name="motor"/>
  <link name="upright"/>
  <link name="top_bar"/>
  <link name="handle"/>
  <link name="tool"/>
  <link name="tip"/>
  <link name="finger_a"/>
  <link name="finger_b"/>

  <joint name="mount" type="fixed">
    <parent link="world"/>
    <child link="base"/>
    <origin xyz="0 0 0.1"/>
  </joint>
  <joint name="x" type="prismatic">
    <parent link="base"/>
    <child link="stage_x"/>
    <origin xyz="0 0 0.02"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.05" upper="0.05" velocity="0.04" effort="20"/>
  </joint>
  <joint name="y" type="prismatic">
    <parent link="stage_x"/>
    <child link="stage_y"/>
    <origin xyz="0 0 0.02"/>
    <axis xyz="0 2 0"/>
    <limit lower="-0.05" upper="0.05" velocity="0" effort="20"/>
  </joint>
  <joint name="swing" type="continuous">
    <parent link="stage_y"/>
    <child link="yoke"/>
    <origin xyz="0 0 0.03"/>
    <axis xyz="1 0 0"/>
  </joint>
  <joint name="motor" type="revolute">
    <parent link="yoke"/>
    <child link="motor"/>
    <origin xyz="0.02 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" velocity="2" effort="20"/>
  </joint>
  <joint name="rear" type="revolute">
    <parent link="yoke"/>
    <child link="upright"/>
    <origin xyz="0.05 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.9" upper="1.1" velocity="0.25" effort="20"/>
    <mimic joint="motor" multiplier="-0.5" offset="0.1"/>
  </joint>
  <joint name="top" type="revolute">
    <parent link="upright"/>
    <child link="top_bar"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 1 0"/>
    <limit lower="0" upper="0" velocity="0" effort="20"/>
    <mimic joint="rear" multiplier="-1"/>
  </joint>
  <joint name="front" type="revolute">
    <parent link="top_bar"/>
    <child link="handle"/>
    <origin xyz="0.15 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="1" effort="20"/>
    <mimic joint="top" multiplier="-1" offset="0.05"/>
  </joint>
  <joint name="insertion" type="prismatic">
    <parent link="handle"/>
    <child link="tool"/>
    <origin xyz="0 0 -0.04" rpy="3.141592653589793 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.04" upper="0.04" velocity="0.05" effort="20"/>
  </joint>
  <joint name="needle" type="fixed">
    <parent link="tool"/>
    <child link="tip"/>
    <origin xyz="0 0 0.05"/>
  </joint>
  <joint name="grip_a" type="prismatic">
    <parent link="tool"/>
    <child link="finger_a"/>
    <origin xyz="0 0.005 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="0.001" upper="0.01" velocity="0.1" effort="20"/>
  </joint>
  <joint name="grip_b" type="prismatic">
    <parent link="tool"/>
    <child link="finger_b"/>
    <origin xyz="0 -0.005 0"/>
    <axis xyz="0 -1 0"/>
    <limit lower="0.001" upper="0.01" velocity="0.1" effort="20"/>
    <mimic joint="grip_a"/>
  </joint>
</robot>
