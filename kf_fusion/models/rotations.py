"""Vectors and quaternions as plain tuples.

These run for every IMU sample, where numpy and scipy take ten times as long on three numbers.
Constants are floats, because Python multiplies two floats sooner than an integer and a float.
Quaternions are (x, y, z, w), as in ROS, and turn body vectors into the parent frame.
"""

import math

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
Rows = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
GRAVITY = 9.80665


def add(a: Vector, b: Vector, scale: float = 1.0) -> Vector:
    """a + scale · b."""
    (ax, ay, az), (bx, by, bz) = a, b
    return (ax + scale * bx, ay + scale * by, az + scale * bz)


def scaled(a: Vector, scale: float) -> Vector:
    return (a[0] * scale, a[1] * scale, a[2] * scale)


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    ax, ay, az = a
    bx, by, bz = b
    return (ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def skew(a: Vector) -> Rows:
    """The matrix that takes b to a × b."""
    x, y, z = a
    return ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b followed by a."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(q: Quaternion) -> Quaternion:
    return (-q[0], -q[1], -q[2], q[3])


def normalised(q: Quaternion) -> Quaternion:
    x, y, z, w = q
    length = math.hypot(x, y, z, w)
    return (x / length, y / length, z / length, w / length)


def rotate(q: Quaternion, v: Vector) -> Vector:
    x, y, z, w = q
    vx, vy, vz = v
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


def matrix(q: Quaternion) -> Rows:
    x, y, z, w = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
        (2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
        (2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


def from_rotation_vector(v: Vector, scale: float = 1.0) -> Quaternion:
    """The rotation about v by scale · |v| radians."""
    x, y, z = v
    length = math.hypot(x, y, z)
    if length == 0.0:
        return IDENTITY
    half = 0.5 * length * scale
    s = math.sin(half) / length
    return (x * s, y * s, z * s, math.cos(half))


def to_rotation_vector(q: Quaternion) -> Vector:
    x, y, z, w = q
    length = math.hypot(x, y, z)
    if length == 0.0:
        return ZERO
    s = math.copysign(2 * math.atan2(length, abs(w)) / length, w)
    return (x * s, y * s, z * s)


def angle_between(a: Quaternion, b: Quaternion) -> float:
    return math.hypot(*to_rotation_vector(multiply(a, inverse(b))))


def from_yaw(yaw: float) -> Quaternion:
    return (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Roll, pitch and yaw about fixed axes, as in URDF."""
    tilt = multiply(from_rotation_vector((0.0, pitch, 0.0)), from_rotation_vector((roll, 0.0, 0.0)))
    return multiply(from_yaw(yaw), tilt)


def yaw_of(q: Quaternion) -> float:
    x, y, z, w = q
    return math.atan2(2.0 * (x * y + z * w), 1.0 - 2.0 * (y * y + z * z))


def to_rpy(q: Quaternion) -> Vector:
    up_x, up_y, up_z = matrix(q)[2]
    return (math.atan2(up_y, up_z), math.atan2(-up_x, math.hypot(up_y, up_z)), yaw_of(q))


def levelling(up: Vector) -> Quaternion:
    """The attitude, at zero yaw, of a body that sees `up` pointing skywards."""
    x, y, z = up
    return from_rpy(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


def wrap(angle: float) -> float:
    """The same angle between −π and π."""
    return math.remainder(angle, math.tau)
