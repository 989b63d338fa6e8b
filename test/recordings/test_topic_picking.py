"""Which topics are taken for the sensors, among those that real drivers and stacks publish."""

import sqlite3
from contextlib import closing

import pytest

from kf_fusion import (
    BodyVelocity,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    MagneticField,
    Position,
    Pressure,
    Settings,
    Velocity,
    WheelSpeed,
)
from kf_fusion.recordings import RecordingError, Topics, open_recording
from kf_fusion.recordings.bags.writer import open_bag_writer
from kf_fusion.wire import cdr
from kf_fusion.wire.inputs import FIX
from kf_fusion.wire.outlets import outlet_of

# Each gives the reading at a stamp, with a value that differs from one message to the next.
SOURCES = {
    "fix": lambda t, n: Fix(t, 47 + n, 8.0),
    "other fix": lambda t, n: Fix(t, 48 + n, 8.0),
    "no fix": lambda t, n: Fix(t, 0.0, 0.0, status=-1),
    "imu": lambda t, n: Imu(t, (n, 0, 9.8), (0, 0, n)),
    "other imu": lambda t, n: Imu(t, (0, n, 9.8), (0, 0, n)),
    "heading": lambda t, n: Imu(t, None, None, (0, 0, 0, 1)),
    "no gravity": lambda t, n: Imu(t, (n, 0, 0), (0, 0, n)),
    "shaken": lambda t, n: Imu(t, (n, 0, 2 * (-1) ** round(n * 1000)), (0, 0, n)),
    "no gyro": lambda t, n: Imu(t, (n, n, 9.8)),
    "point": lambda t, n: Position(t, (n, 0, 0)),
    "twist": lambda t, n: Velocity(t, (n, 0, 0)),
    "odometry": lambda t, n: WheelSpeed(t, n),
    "two antennas": lambda t, n: Heading(t, n, 1e-4),
    "nmea heading": lambda t, n: Heading(t, n),
    "slam": lambda t, n: ExternalPose(t, (n, 0, 0), (0, 0, 0, 1)),
    "dvl": lambda t, n: BodyVelocity(t, (n, 0, 0)),
    "field": lambda t, n: MagneticField(t, (n, 0, 1e-5)),
    "pressure": lambda t, n: Pressure(t, 1e5 + n),
}


@pytest.fixture
def pick(tmp_path):
    def pick(topics, needs_gps=True, **asked):
        with open_bag_writer(tmp_path / "drive.mcap") as bag:
            for topic, source in topics.items():
                delay_ns = 50_000_000 * source.endswith(", restamped")
                for step in range(1, 20):
                    stamp_ns = step * 100_000_000 + delay_ns
                    reading = SOURCES[source.partition(",")[0]](stamp_ns, step / 1000)
                    _, kind, encode = outlet_of(reading)
                    bag.write(topic, kind, stamp_ns, encode(reading))
        notices = []
        with open_recording(
            tmp_path / "drive.mcap", Topics(**asked), notices.append, Settings(gps=needs_gps)
        ) as recording:
            return list(recording.sources.values()), " ".join(notice.text for notice in notices)

    return pick


# The topics to be picked, and those to be passed over.
CASES = {
    "restamped copies": (
        {"/fix": "fix", "/raw_imu": "imu"},
        {"/gps/fix": "fix, restamped", "/imu/data": "imu, restamped"},
    ),
    "u-blox": (
        {"/ublox/fix": "fix", "/x/imu": "imu", "/ublox/fix_velocity": "twist"},
        {"/ublox/navheading": "heading", "/cmd_vel": "twist"},
    ),
    "heading alone": ({"/fix": "fix", "/vel": "twist"}, {"/navheading": "heading"}),
    "mavros": (
        {"/m/global_position/raw/fix": "fix", "/m/global_position/raw/gps_vel": "twist"},
        {
            "/m/global_position/global": "other fix",
            "/m/local_position/velocity_body": "twist",
            "/m/local_position/odom": "odometry",
        },
    ),
    "bno055": ({"/fix": "fix", "/bno055/imu_raw": "imu"}, {"/bno055/imu": "no gravity"}),
    "bno055, vibrating": ({"/fix": "fix", "/imu_raw": "imu"}, {"/imu/data": "shaken"}),
    "xsens": ({"/gnss": "fix"}, {"/filter/twist": "twist", "/gnss/velocity_ned": "twist"}),
    "a camera's": ({"/fix": "fix", "/imu/data": "imu"}, {"/a/imu": "other imu", "/b": "no gyro"}),
    "already fused": (
        {"/receiver": "fix", "/diff_drive_controller/odom": "odometry"},
        {
            "/gps/filtered": "other fix",
            "/ground_truth/fix": "other fix",
            "/odometry/filtered": "odometry",
            "/odometry/gps": "odometry",
            "/ground_truth": "odometry",
        },
    ),
    "a dead receiver": ({"/b/fix": "fix"}, {"/a/fix": "no fix"}),
    "two robots": (
        {"/r2/gps/fix": "fix", "/r2/imu": "imu"},
        {"/r1/fix": "other fix", "/r1/imu/data": "other imu"},
    ),
    "the node's own names": (
        {"/fix": "fix", "/r/gps/heading": "two antennas", "/r/external/odom": "slam"},
        {"/zed/odom": "slam"},
    ),
    "of unknown meaning": ({"/fix": "fix"}, {"/gps/heading": "nmea heading", "/lio/odom": "slam"}),
    "the node's names for further sensors": (
        {
            "/fix": "fix",
            "/imu/data": "imu",
            "/map/pose": "slam",
            "/base/twist": "dvl",
            "/imu/mag": "field",
            "/pressure": "pressure",
        },
        {"/ground_truth/map/pose": "slam", "/filtered/base/twist": "dvl"},
    ),
    "poses and twists that may be an output or the truth": (
        {"/fix": "fix", "/imu/data": "imu"},
        {
            "/amcl_pose": "slam",
            "/vicon/robot/pose": "slam",
            "/ekf/map/pose": "slam",
            "/dvl/twist": "dvl",
            "/ground_truth/base/twist": "dvl",
            "/filter/mag": "field",
        },
    ),
    "mavros's compass and barometer": (
        {
            "/fix": "fix",
            "/mavros/imu/data": "imu",
            "/mavros/imu/mag": "field",
            "/mavros/imu/static_pressure": "pressure",
        },
        {"/mavros/imu/diff_pressure": "pressure"},
    ),
    "pressures of other things": (
        {"/fix": "fix", "/imu/data": "imu"},
        {"/depth/pressure": "pressure", "/hydraulics": "pressure"},
    ),
    "a compass with no IMU": ({"/fix": "fix"}, {"/imu/mag": "field"}),
    "metres": ({"/gps/position": "point"}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_raw_sensors_are_picked_and_the_rest_are_named(pick, case):
    wanted, unwanted = CASES[case]
    picked, said = pick({**unwanted, **wanted})
    assert picked == list(wanted)
    for topic in (*wanted, *unwanted):
        assert topic in said


def test_a_choice_wins_and_none_leaves_an_input_out(pick):
    topics = {"/fix": "fix", "/gps/filtered": "other fix", "/imu": "imu", "/slam": "odometry"}
    picked, _ = pick(topics, gps="gps/filtered", imu="none", wheel="/slam")
    assert picked == ["/gps/filtered", "/slam"]


def test_heading_and_external_odometry_are_taken_when_asked_for(pick):
    topics = {"/fix": "fix", "/heading": "nmea heading", "/vo": "slam"}
    assert pick(topics, heading="heading", external="/vo")[0] == list(topics)


def test_gps_may_be_absent_only_if_none_is_expected(pick):
    topics = {"/imu": "imu", "/odom": "odometry"}
    assert pick(topics, needs_gps=False)[0] == list(topics)
    with pytest.raises(RecordingError, match="or set gps: false"):
        pick(topics)
    with pytest.raises(RecordingError, match="name one with --imu, --wheel or --external"):
        pick({"/vo": "slam"}, needs_gps=False)


def test_a_wrong_choice_is_refused_with_the_right_ones(pick):
    with pytest.raises(RecordingError, match="no topic /fox: give one of /fix"):
        pick({"/fix": "fix"}, gps="/fox")
    with pytest.raises(RecordingError, match="NavSatFix messages on /fix: it has no Imu"):
        pick({"/fix": "fix"}, imu="/fix")


def test_a_clicked_point_is_not_gps(pick):
    with pytest.raises(RecordingError, match=r"no sensor_msgs/NavSatFix.*/clicked_point \(geo"):
        pick({"/clicked_point": "point"})


def test_gps_in_a_drivers_own_type_is_named(tmp_path):
    with open_bag_writer(tmp_path / "drive.db3") as bag:
        bag.write("/novatel/bestpos", FIX, 1, cdr.encode_fix(Fix(1, 47, 8)))
    with closing(sqlite3.connect(tmp_path / "drive.db3")) as database, database:
        database.execute("UPDATE topics SET type = 'novatel_oem7_msgs/msg/BESTPOS'")
    with pytest.raises(RecordingError, match=r"own type, on /novatel/bestpos \(novatel_oem7_msgs"):
        open_recording(tmp_path / "drive.db3")


@pytest.mark.parametrize("bag", ["ros2_erp42_rtk", "ros2_erp42_still"])
def test_real_restamped_copies_are_passed_over(shared_data, bag):
    with open_recording(shared_data / "bags" / bag) as recording:
        assert (recording.sources["gps"], recording.sources["imu"]) == ("/fix", "/imu/data")
