# The robot of diff_drive.urdf, which says where the sensors are.
/**:
  ros__parameters:
    vehicle: wheeled  # it does not slide sideways
    planar: true  # publish no height or tilt, as Nav2 needs
    tf_mode: both  # map -> odom -> base_link; the wheels' driver must publish no TF
    datum: [47.4, 8.5, 450.0]  # the map's origin: latitude, longitude, altitude of your site
    state_file: ~/.ros/diff_drive_state.json  # so that it starts with its calibration and heading
