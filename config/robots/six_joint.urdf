<?xml version="1.0"?>
<!--
  An example of a table-top arm with an offset wrist. Its dimensions are invented. Metres, radians and seconds.
  It can pivot at robot.home=[0, 0.3, 1.5, 0.3, 0.6, 0]
-->
<robot name="six_joint">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.04"/>
      <geometry><cylinder radius="0.05" length="0.08"/></geometry>
    </visual>
  </link>
  <link name="turret"/>
  <link name="upper_arm"/>
  <link name="forearm"/>
  <link name="wrist_1"/>
  <link name="wrist_2"/>
  <link name="flange"/>
  <link name="holder">
    <visual>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.006" length="0.06"/></geometry>
    </visual>
  </link>
  <link name="tool"/>

  <joint name="base_turn" type="revolute">
    <parent link="base_link"/>
    <child link="turret"/>
    <origin xyz="0 0 0.08"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0" upper="3.0" velocity="2.0" effort="20"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0.05 0.06"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.9" upper="1.9" velocity="2.0" effort="20"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 -0.04 0.24"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.6" upper="2.6" velocity="2.0" effort="20"/>
  </joint>
  <joint name="wrist_pitch" type="revolute">
    <parent link="forearm"/>
    <child link="wrist_1"/>
    <origin xyz="0 0.04 0.21"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3.0" upper="3.0" velocity="3.0" effort="20"/>
  </joint>
  <joint name="wrist_yaw" type="revolute">
    <parent link="wrist_1"/>
    <child link="wrist_2"/>
    <origin xyz="0 0 0.07"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.0" upper="2.0" velocity="3.0" effort="20"/>
  </joint>
  <joint name="wrist_roll" type="revolute">
    <parent link="wrist_2"/>
    <child link="flange"/>
    <origin xyz="0 0 0.05"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0" upper="3.0" velocity="3.0" effort="20"/>
  </joint>
  <joint name="flange_to_holder" type="fixed">
    <parent link="flange"/>
    <child link="holder"/>
    <origin xyz="0.02 0 0.01" rpy="0 0.4 0"/>
  </joint>
  <!-- The link `tool` is the needle's tip. Its +z points along the shaft, away from the holder. -->
  <joint name="holder_to_tool" type="fixed">
    <parent link="holder"/>
    <child link="tool"/>
    <origin xyz="0 0 0.105"/>
  </joint>
</robot>
