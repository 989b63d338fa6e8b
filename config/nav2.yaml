# A ground robot under Nav2, whose base publishes odom -> base_link.
/**:
  ros__parameters:
    vehicle: wheeled  # free for mecanum wheels or a boat
    planar: true  # the costmaps drop obstacles by their height in the map
    tf_mode: map_to_odom  # both, if nothing else publishes odom -> base_link
    transform_tolerance: 0.5  # s by which map -> odom is dated ahead
    # datum: [47.4, 8.5, 450.0]  # the same map in every run, and fromLL before the first fix
    # imu_orientation: trust  # a heading at rest, in Gazebo or with a good ENU compass
