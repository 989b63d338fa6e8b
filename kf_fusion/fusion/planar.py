"""The estimate as a robot on a flat map needs it."""

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.models.rotations import Quaternion, from_yaw, rotate, yaw_of


def levelled(estimate: Estimate) -> Estimate:
    """With z, roll, pitch and their rates at zero. Doing it twice changes nothing.

    The height is kept for `geodetic()`, and so the covariance stays the filter's.
    """
    x, y, z = estimate.position
    return estimate._replace(
        position=(x, y, 0.0),
        velocity=(*estimate.velocity[:2], 0.0),
        orientation=heading_only(estimate.orientation),
        angular_rate=(0.0, 0.0, rotate(estimate.orientation, estimate.angular_rate)[2]),
        height=z if estimate.height is None else estimate.height,
    )


def heading_only(orientation: Quaternion) -> Quaternion:
    return from_yaw(yaw_of(orientation)) if any(orientation[:2]) else orientation
