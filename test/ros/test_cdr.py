"""Our own bytes against rclpy's serialiser, at every alignment that a frame's name can cause."""

import math
import struct

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu as ImuMessage
from sensor_msgs.msg import NavSatFix

from kf_fusion import (
    BodyVelocity,
    Estimate,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    MagneticField,
    MapPose,
    Position,
    Pressure,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.models.rotations import from_rpy
from kf_fusion.ros import transport
from kf_fusion.wire import cdr, messages
from kf_fusion.wire.inputs import IMU, POINT, QUATERNION, TYPES, USUAL
from kf_fusion.wire.outlets import outlet_of

FRAMES = ["x" * length for length in range(9)] + ["gerät/imu"]
STAMP = 1_700_000_000_123_456_789
NINE = tuple(map(float, range(1, 10)))


def filled(message, frame, random):
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if isinstance(value, str):
            setattr(message, name, frame)
        elif isinstance(value, int):
            setattr(message, name, int(random.integers(0, 4)))
        elif isinstance(value, float):
            setattr(message, name, random.normal())
        elif isinstance(value, np.ndarray):
            value[:] = random.normal(size=value.shape)
            value[0] = random.choice([-1.0, value[0]])
        else:
            filled(value, frame, random)
    return message


@pytest.mark.parametrize(("source", "type_name"), [(s, t) for s in TYPES for t in TYPES[s]])
def test_bytes_decode_as_the_message_converts(source, type_name):
    random = np.random.default_rng(0)
    for frame in FRAMES * 3:
        message = filled(transport.optional_type(type_name)(), frame, random)
        decoded = cdr.decoder(source, type_name)(serialize_message(message))
        np.testing.assert_equal(decoded, messages.CONVERTERS[source][type_name](message))


@pytest.mark.parametrize("frame", FRAMES)
def test_rclpy_reads_the_readings_that_we_write(frame):
    three = NINE[:3]
    for reading, encode, message_type, convert in (
        (Imu(STAMP, three, NINE[3:6], NINE[5:], frame), cdr.encode_imu, ImuMessage, messages.imu),
        (Imu(STAMP, None, None, None, frame), cdr.encode_imu, ImuMessage, messages.imu),
        (Fix(STAMP, *three, NINE, 2, frame), cdr.encode_fix, NavSatFix, messages.fix),
        (Fix(-5, *three, None, -1, frame), cdr.encode_fix, NavSatFix, messages.fix),
        (
            Position(STAMP, three, None, frame),
            cdr.encode_position,
            geometry.PointStamped,
            messages.position,
        ),
        (
            Velocity(STAMP, three, NINE),
            lambda velocity: cdr.encode_velocity(velocity, frame),
            geometry.TwistWithCovarianceStamped,
            messages.velocity_with_covariance,
        ),
        (
            WheelSpeed(STAMP, *three),
            lambda wheel: cdr.encode_wheel_speed(wheel, "odom", frame),
            Odometry,
            messages.wheel_speed,
        ),
        (WheelSpeed(STAMP, *NINE[:4]), cdr.encode_wheel_speed, Odometry, messages.wheel_speed),
        (
            ExternalPose(STAMP, three, NINE[5:], NINE * 4, frame),
            cdr.encode_external_pose,
            Odometry,
            messages.pose_of_odometry,
        ),
    ):
        assert convert(deserialize_message(encode(reading), message_type)) == reading


@pytest.mark.parametrize("frame", FRAMES)
def test_rclpy_reads_poses_velocities_fields_and_pressures_from_their_outlets(frame):
    for source, reading in (
        ("pose", MapPose(STAMP, NINE[:3], NINE[5:], NINE * 4, frame)),
        ("twist", BodyVelocity(STAMP, NINE[:3], NINE, frame)),
        ("magnetometer", MagneticField(STAMP, NINE[:3], frame)),
        ("pressure", Pressure(STAMP, 9e4, 4.0)),
        ("pressure", Pressure(STAMP, 9e4)),
    ):
        topic, type_name, encode = outlet_of(reading)
        message = deserialize_message(encode(reading), transport.optional_type(type_name))
        found = messages.CONVERTERS[source][type_name](message)
        assert (topic, type(found), found) == (USUAL[source].topic, type(reading), reading)


@pytest.mark.parametrize("variance", [None, 0.0, 1e-4, 1000.0, -1.0])
def test_a_heading_keeps_its_angle_and_the_variance_that_was_sent(variance):
    heading = Heading(STAMP, -2.5, variance)
    _, type_name, encode = outlet_of(heading)
    message = deserialize_message(encode(heading), transport.optional_type(type_name))
    found = messages.CONVERTERS["heading"][type_name](message)
    assert found == Heading(STAMP, pytest.approx(-2.5), variance)


def test_what_is_no_rotation_is_no_heading():
    empty, absent = geometry.QuaternionStamped(), ImuMessage()
    empty.quaternion.w, absent.orientation_covariance[0] = 0.0, -1.0
    for type_name, message in ((QUATERNION, empty), (IMU, absent)):
        assert math.isnan(cdr.decoder("heading", type_name)(serialize_message(message)).yaw)


@pytest.mark.parametrize("frame", FRAMES)
def test_rclpy_reads_our_odometry(frame):
    root = np.random.default_rng(0).normal(size=(9, 9))
    attitude = from_rpy(0.1, 0.2, 0.3)
    estimate = Estimate(STAMP, NINE[:3], NINE[3:6], attitude, NINE[6:], root @ root.T, 0.5, True)
    message = deserialize_message(cdr.encode_odometry(estimate, "map", frame), Odometry)
    assert messages.stamp_ns(message) == STAMP
    assert (message.header.frame_id, message.child_frame_id) == ("map", frame)
    assert messages.vector(message.pose.pose.position) == estimate.position
    assert messages.quaternion(message.pose.pose.orientation) == attitude
    assert messages.vector(message.twist.twist.linear) == estimate.body_velocity
    assert messages.vector(message.twist.twist.angular) == estimate.angular_rate
    assert np.array_equal(message.pose.covariance, estimate.pose_covariance().ravel())
    assert np.array_equal(message.twist.covariance, estimate.twist_covariance().ravel())


def test_transforms_go_both_ways(tf2):
    links = [StaticTransform(a, b, NINE[:3], NINE[5:]) for a in FRAMES for b in FRAMES]
    message = deserialize_message(cdr.encode_transforms(STAMP, links), tf2.TFMessage)
    assert messages.static_transforms(message) == links
    assert cdr.decode_transforms(serialize_message(message)) == [(STAMP, link) for link in links]


def test_big_endian_bytes_fall_back_on_rclpy():
    data = b"\0\0\0\0" + struct.pack(">iII4s3d", 7, 9, 4, b"map\0", 1.0, 2.0, 3.0)
    with pytest.raises(cdr.UnknownEncoding):
        cdr.decoder("gps", POINT)(data)
    reading = transport.decoder("gps", POINT)(data)
    assert reading == Position(7_000_000_009, (1.0, 2.0, 3.0), None, "map")


def test_a_message_cut_short_is_refused():
    data = serialize_message(ImuMessage())
    for length in range(len(data) - 4):
        with pytest.raises(cdr.UnknownEncoding):
            cdr.decoder("imu", IMU)(data[:length])
    with pytest.raises(transport.Unreadable):
        transport.decoder("imu", IMU)(data[:100])
