# The drivers of diff_drive.launch.py. The sensors sit as in example/diff_drive.urdf.
/**:
  ros__parameters:
    trajectory: figure_eight
    duration: 600.0  # s
    rest_time: 3.0  # s
    speed: 1.5  # m/s
    start_heading: 120.0  # degrees from east, which the filter must find
    imu_orientation: absent
    imu_rotation: [180.0, 0.0, 90.0]  # degrees
    imu_position: [0.1, 0.0, 0.18]  # m
    antenna_position: [-0.4, 0.0, 0.7]
    gps_latency: 0.1  # s
    wheel_rate: 50.0  # Hz
    wheel_yaw_rate: true
