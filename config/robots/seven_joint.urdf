<?xml version="1.0"?>
<!--
  An example of a redundant arm with a spherical shoulder and wrist. Its dimensions are invented.
  Metres, radians and seconds. It can pivot at robot.home=[0, 0.5, 0, 1.4, 0, 0.7, 0]
-->
<robot name="seven_joint">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder radius="0.06" length="0.12"/></geometry>
    </visual>
  </link>
  <link name="link_1"/>
  <link name="link_2"/>
  <link name="link_3"/>
  <link name="link_4"/>
  <link name="link_5"/>
  <link name="link_6"/>
  <link name="link_7"/>
  <link name="holder">
    <visual>
      <origin xyz="0 0 0.03"/>
      <geometry><cylinder radius="0.006" length="0.06"/></geometry>
    </visual>
  </link>
  <link name="tool"/>

  <joint name="joint_1" type="revolute">
    <parent link="base_link"/>
    <child link="link_1"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="1.5" effort="20"/>
  </joint>
  <joint name="joint_2" type="revolute">
    <parent link="link_1"/>
    <child link="link_2"/>
    <origin xyz="0 0 0.14"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0" upper="2.0" velocity="1.5" effort="20"/>
  </joint>
  <joint name="joint_3" type="revolute">
    <parent link="link_2"/>
    <child link="link_3"/>
    <origin xyz="0 0 0.16"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="1.7" effort="20"/>
  </joint>
  <joint name="joint_4" type="revolute">
    <parent link="link_3"/>
    <child link="link_4"/>
    <origin xyz="0 0 0.17"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.2" upper="2.2" velocity="1.3" effort="20"/>
  </joint>
  <joint name="joint_5" type="revolute">
    <parent link="link_4"/>
    <child link="link_5"/>
    <origin xyz="0 0 0.16"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" velocity="2.2" effort="20"/>
  </joint>
  <joint name="joint_6" type="revolute">
    <parent link="link_5"/>
    <child link="link_6"/>
    <origin xyz="0 0 0.15"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0" upper="2.0" velocity="2.3" effort="20"/>
  </joint>
  <joint name="joint_7" type="revolute">
    <parent link="link_6"/>
    <child link="link_7"/>
    <origin xyz="0 0 0.07"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0" upper="3.0" velocity="2.3" effort="20"/>
  </joint>
  <joint name="flange_to_holder" type="fixed">
    <parent link="link_7"/>
    <child link="holder"/>
    <origin xyz="0.02 0 0.02"/>
  </joint>
  <!-- The link `tool` is the needle's tip. Its +z points along the shaft, away from the holder. -->
  <joint name="holder_to_tool" type="fixed">
    <parent link="holder"/>
    <child link="tool"/>
    <origin xyz="0 0 0.105"/>
  </joint>
</robot>
