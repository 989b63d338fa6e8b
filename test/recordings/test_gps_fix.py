"""gps_msgs/GPSFix, in bags that rosbags serialises and in one that a real driver wrote."""

import math

import numpy as np
import pytest
from drive_files import COURSE, GPS, SIGMA, SIGMA_UP, SPEED, assert_is_the_drive, read
from rosbags import rosbag1, rosbag2

from kf_fusion import Fix, Velocity
from kf_fusion.recordings.bags.definitions import typestore
from kf_fusion.wire import cdr, messages
from kf_fusion.wire.gps_fix import Numbers
from kf_fusion.wire.inputs import GPS_FIX

MOVING = {"speed": SPEED, "track": COURSE, "climb": 1.0}


def gps_fix(ms=1, frame="gps", status=0, satellites=(0, 0), is_ros1=False, sigmas=None, **numbers):
    types = typestore(is_ros1).types
    stamp = types["builtin_interfaces/msg/Time"](ms // 1000, ms % 1000 * 10**6)
    header = types["std_msgs/msg/Header"](*[0] * is_ros1, stamp, frame)
    used, seen = (np.arange(count, dtype=np.int32) for count in satellites)
    about = types["gps_msgs/msg/GPSStatus"](
        header, len(used), used, len(seen), *[seen] * 4, status, 4, 0, 1
    )
    values = dict.fromkeys(Numbers._fields, 0.0) | numbers
    covariance = np.diag(np.square(sigmas or [0.0] * 3)).ravel()
    return types[GPS_FIX](header, about, *values.values(), covariance, 2 if sigmas else 0)


def decoded(source, **fields):
    return cdr.decoder(source, GPS_FIX)(
        bytes(typestore().serialize_cdr(gps_fix(**fields), GPS_FIX))
    )


def write(path, type_name=GPS_FIX):
    """With no definition that a reader could use."""
    is_ros1, store = path.suffix == ".bag", typestore(path.suffix == ".bag")
    serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    digest = {"md5sum": "0" * 32} if is_ros1 else {"rihs01": "RIHS01_" + "0" * 64}
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8) as bag:
        topic = bag.add_connection("/extended_fix", type_name, msgdef="#", **digest)
        for ms, *place in GPS:
            fields = dict(zip(Numbers._fields, place, strict=False)) | MOVING
            sigmas = (SIGMA, SIGMA, SIGMA_UP)
            message = gps_fix(ms, "gps", 19, (7, 11), is_ros1, sigmas, **fields)
            bag.write(topic, ms * 10**6, serialise(message, GPS_FIX))
    return path


@pytest.mark.parametrize(
    ("name", "type_name"), [("ros2", GPS_FIX), ("ros1.bag", "gps_common/msg/GPSFix")]
)
def test_a_bag_gives_fixes_their_solution_and_velocity(tmp_path, name, type_name):
    found, warnings, _ = read(write(tmp_path / name, type_name))
    assert_is_the_drive(found, has_imu=False, sigmas=(SIGMA, SIGMA, SIGMA_UP), has_velocity=True)
    assert {(fix.frame_id, fix.solution) for fix in found[Fix]} == {("gps", "RTK fixed")}
    assert not warnings


@pytest.mark.parametrize("source", ["gps", "gps_velocity"])
def test_bytes_decode_as_the_message_converts_at_every_alignment(source):
    numbers = {name: float(value) for value, name in enumerate(Numbers._fields, 1)}
    for length in range(9):
        for satellites in ((0, 0), (1, 2), (2, 3), (3, 3)):
            fields = {"frame": "x" * length, "status": 20, "satellites": satellites, **numbers}
            expected = messages.CONVERTERS[source][GPS_FIX](gps_fix(**fields))
            assert expected is not None
            assert decoded(source, **fields) == expected


def test_a_message_cut_short_is_refused():
    data = bytes(typestore().serialize_cdr(gps_fix(satellites=(3, 5)), GPS_FIX))
    for length in range(len(data)):
        with pytest.raises(cdr.UnknownEncoding):
            cdr.decoder("gps", GPS_FIX)(data[:length])


@pytest.mark.parametrize(
    ("status", "expected"),
    {
        -1: (-1, ""),
        0: (0, "single"),
        2: (0, ""),
        18: (0, "DGPS"),
        19: (0, "RTK fixed"),
        20: (0, "RTK float"),
        34: (-1, ""),
    }.items(),
)
def test_the_status_gives_the_solution(status, expected):
    fix = decoded("gps", status=status)
    assert (fix.status, fix.solution) == expected


def test_with_no_covariance_the_bounds_of_95_percent_serve():
    assert decoded("gps", err=4.9, err_vert=5.88).covariance[::4] == pytest.approx((4, 4, 9))
    assert decoded("gps", err=math.nan).covariance is None
    velocity = decoded("gps_velocity", **MOVING, err_speed=0.392, err_climb=math.nan)
    assert velocity.covariance[::4] == pytest.approx((0.04, 0.04, 0))


def test_empty_fields_are_not_a_standstill():
    assert decoded("gps_velocity") is None
    assert decoded("gps_velocity", status=-1, **MOVING) is None
    assert decoded("gps_velocity", speed=math.nan, track=math.nan) is None
    assert decoded("gps_velocity", speed=0.02, track=math.nan).velocity == (0, 0, 0)
    assert math.isnan(decoded("gps_velocity", speed=3.0, track=-2e10).velocity[0])


def test_a_real_drivers_messages_agree_with_its_navsatfix(shared_data):
    bag = shared_data / "bags/ros2_novatel_fix_only"
    plain, _, said = read(bag)
    assert "GPS: /novatel/oem7/fix, not /novatel/oem7/gps" in said
    assert {fix.solution for fix in plain[Fix]} == {""}
    found = read(bag, gps="/novatel/oem7/gps")[0]
    assert [fix[1:3] for fix in found[Fix]] == [fix[1:3] for fix in plain[Fix]]
    assert [fix.covariance for fix in found[Fix]] == [fix.covariance for fix in plain[Fix]]
    assert found[Velocity]
