# A car, cart or differential-drive robot. For mecanum wheels use vehicle: free.
/**:
  ros__parameters:
    model: inertial
    vehicle: wheeled  # base_link must be where it does not slide: the middle of the fixed axle
    tf_mode: auto  # map -> odom if another node publishes odom, else map -> base_link
    # Needed only if /tf_static does not place the sensors:
    # imu_rotation: [0.0, 0.0, 0.0]  # roll, pitch, yaw in degrees
    # imu_position: [0.0, 0.0, 0.0]  # m: forward, left, up
    # antenna_position: [0.0, 0.0, 0.0]
