"""The definitions of the messages that we read, so that a bag needs none of its own."""

from functools import cache
from typing import Any

from kf_fusion.wire.gps_fix import Numbers
from kf_fusion.wire.inputs import GPS_FIX

TRANSFORMS = "tf2_msgs/msg/TFMessage"

# The fields of those that rosbags may not know.
_FIELDS = {
    TRANSFORMS: ["geometry_msgs/TransformStamped[] transforms"],
    "gps_msgs/msg/GPSStatus": [
        "std_msgs/Header header",
        "uint16 satellites_used",
        "int32[] satellite_used_prn",
        "uint16 satellites_visible",
        *(f"int32[] satellite_visible_{name}" for name in ("prn", "z", "azimuth", "snr")),
        "int16 status",
        *(f"uint16 {name}_source" for name in ("motion", "orientation", "position")),
    ],
    GPS_FIX: [
        "std_msgs/Header header",
        "gps_msgs/GPSStatus status",
        *(f"float64 {name}" for name in Numbers._fields),
        "float64[9] position_covariance",
        "uint8 position_covariance_type",
    ],
}


@cache
def typestore(is_ros1: bool = False) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    # The types that we use are the same on the wire in every distribution.
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for name, fields in _FIELDS.items():
        if name not in store.types:
            store.register(get_types_from_msg("\n".join(fields), name))
    return store
