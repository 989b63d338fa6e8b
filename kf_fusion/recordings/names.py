"""What the name of a topic or a file says of what it holds."""

import re


def words(*choices: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(choices)})(?![a-z])", re.IGNORECASE)


DERIVED = words(
    "filter(ed)?", "fused", "fusion", "[eu]kf", "(ground)?truth", "gt", "ref(erence)?",
    "global_position[-/_]global",
)  # fmt: skip
OF_GPS = words("gps", "gnss", "fix", "navsat", "ublox", "rtk")
NOT_ENU_MEASURED = words("cmd", "command", "setpoint", "target", "ned", "ecef", "body", "local")
OF_WHEELS = words(
    "wheels?", "encoders?", "diff(_?drive|bot)?", "controller", "ackermann", "vesc", "chassis"
)
OF_HEADING = words("(nav|rel)?heading")
OF_MAPPING = words(
    "vio?", "vo", "visual", "camera", r"zed\w*", r"t265", "lidar", "laser", "scan", r"\w*slam",
    "rtabmap", "icp", "lio", "rf2o", "external",
)  # fmt: skip
OF_A_MAP = words(
    "amcl", "uwb", "beacons?", "markers?", r"\w*tags?", "mocap", "vicon", "optitrack", "ndt",
    "enu", "ned", "utm", "ecef", "ins", "global", "world", "map",
)  # fmt: skip
OF_BODY_VELOCITY = words("dvl", "doppler", "radar", r"\w*flow", "leg(s|ged)?", "base[/_]twist")
OF_AIR = words(r"baro\w*", r"atm\w*", "air", "static", "altimeter", "imu", "(bm[pe]|ms56|lps)")
NOT_OF_STILL_AIR = words(
    "diff(erential)?", "dynamic", "air_?speed", "pitot", "depth", "water", "t[iy]res?", "oil"
)
