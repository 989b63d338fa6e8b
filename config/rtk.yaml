# An RTK receiver. At centimetres the antenna's place matters: measure it.
/**:
  ros__parameters:
    model: inertial
    gps_min_sigma: 0.01  # m, no fix is believed better than this
    # clock_offset_sigma: 0.0  # only if both stamps are exact: sharpens position at speed
    # antenna_position: [0.0, 0.0, 0.0]  # m from base_link, unless /tf_static has it
    # datum: [47.4, 8.5, 450.0]  # the same map in every run: latitude, longitude, altitude
