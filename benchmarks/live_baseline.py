"""The yardstick: a 2D GPS and IMU node as one would ordinarily write it with rclpy and FilterPy.

It does less than fusion_node: no gating, no rewinding for late fixes, no diagnostics, no TF.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import rclpy
from filterpy.kalman import KalmanFilter
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Imu, NavSatFix

from kf_fusion.fusion.frames import Datum
from kf_fusion.models.rotations import rotate
from kf_fusion.ros.transport import OUTPUT, SENSOR
from kf_fusion.wire.messages import quaternion, stamp_ns, vector

ACCELERATION_DENSITY = 0.2
OUTPUT_PERIOD_NS = 20_000_000


class Baseline:
    def __init__(self, node: Any) -> None:
        self.samples = 0
        self.filter = KalmanFilter(dim_x=4, dim_z=2, dim_u=2)
        self.filter.H = np.eye(2, 4)
        self.filter.B = np.zeros((4, 2))
        self.filter.P *= 100
        self.datum: Datum | None = None
        self.last_ns = self.due_ns = 0
        self.publisher = node.create_publisher(Odometry, "odometry/filtered", OUTPUT)
        node.create_subscription(Imu, "imu/data", self.on_imu, SENSOR)
        node.create_subscription(NavSatFix, "gps/fix", self.on_fix, SENSOR)

    def on_imu(self, message: Any) -> None:
        self.samples += 1
        now_ns = stamp_ns(message)
        dt, self.last_ns = (now_ns - self.last_ns) * 1e-9, now_ns
        if self.datum is None or not 0 < dt < 1:
            return
        east, north, _ = rotate(
            quaternion(message.orientation), vector(message.linear_acceleration)
        )
        kf = self.filter
        kf.F[0, 2] = kf.F[1, 3] = kf.B[2, 0] = kf.B[3, 1] = dt
        kf.B[0, 0] = kf.B[1, 1] = dt * dt / 2
        kf.Q = kf.B @ kf.B.T * (ACCELERATION_DENSITY**2 / dt)
        kf.predict(np.array([[east], [north]]))
        if now_ns >= self.due_ns:
            self.due_ns = max(self.due_ns + OUTPUT_PERIOD_NS, now_ns + OUTPUT_PERIOD_NS // 2)
            self.publish(message)

    def on_fix(self, message: Any) -> None:
        place = (message.latitude, message.longitude, message.altitude)
        self.datum = self.datum or Datum(*place)
        noise = message.position_covariance.reshape(3, 3)[:2, :2]
        self.filter.update(np.array(self.datum.to_map(*place)[:2]), noise)

    def publish(self, imu: Any) -> None:
        x, y, vx, vy = self.filter.x.ravel().tolist()
        q = imu.orientation
        yaw = math.atan2(2 * (q.x * q.y + q.z * q.w), 1 - 2 * (q.y**2 + q.z**2))
        to_body = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
        message = Odometry()
        message.header.stamp = imu.header.stamp
        message.header.frame_id, message.child_frame_id = "map", "base_link"
        pose, twist = message.pose, message.twist
        pose.pose.position.x, pose.pose.position.y, pose.pose.orientation = x, y, q
        pose.covariance[[0, 1, 6, 7]] = self.filter.P[:2, :2].ravel()
        twist.twist.linear.x, twist.twist.linear.y = (to_body @ (vx, vy)).tolist()
        twist.twist.angular = imu.angular_velocity
        twist.covariance[[0, 1, 6, 7]] = (to_body @ self.filter.P[2:, 2:] @ to_body.T).ravel()
        self.publisher.publish(message)


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("baseline")
    baseline = Baseline(node)
    try:
        with suppress(KeyboardInterrupt, ExternalShutdownException):
            rclpy.spin(node)
    finally:
        print(f"samples: {baseline.samples}")


if __name__ == "__main__":
    main()
