<?xml version="1.0"?>
<robot name="diff_drive">
  <!-- Midway between the driven wheels, where the robot does not slide sideways. -->
  <link name="base_link">
    <visual>
      <origin xyz="-0.15 0 0.1"/>
      <geometry><box size="0.7 0.4 0.2"/></geometry>
    </visual>
  </link>

  <!-- Each sensor's link is named as the frame_id in its driver's messages. -->
  <link name="imu_link"/>
  <joint name="imu_joint" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <!-- Upside down under the lid, with its x pointing left. Metres and radians. -->
    <origin xyz="0.1 0 0.18" rpy="3.14159 0 1.5708"/>
  </joint>

  <link name="gps"/>
  <joint name="gps_joint" type="fixed">
    <parent link="base_link"/>
    <child link="gps"/>
    <!-- The antenna, on a mast at the back. -->
    <origin xyz="-0.4 0 0.7"/>
  </joint>

  <link name="left_wheel"/>
  <joint name="left_wheel_joint" type="continuous">
    <parent link="base_link"/>
    <child link="left_wheel"/>
    <origin xyz="0 0.25 0"/>
    <axis xyz="0 1 0"/>
  </joint>

  <link name="right_wheel"/>
  <joint name="right_wheel_joint" type="continuous">
    <parent link="base_link"/>
    <child link="right_wheel"/>
    <origin xyz="0 -0.25 0"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
