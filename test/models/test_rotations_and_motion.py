import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_fusion.models import rotations
from kf_fusion.models.motion import ImuIntegral

SECOND = 1_000_000_000


@pytest.mark.parametrize("seed", range(10))
def test_rotations_agree_with_scipy(seed):
    draw = np.random.default_rng(seed).normal
    a, b = (Rotation.from_quat(draw(size=4)) for _ in range(2))
    p, q, v = tuple(a.as_quat()), tuple(b.as_quat()), tuple(draw(size=3))

    def is_same(quaternion, rotation):
        return (Rotation.from_quat(quaternion) * rotation.inv()).magnitude() < 1e-12

    assert is_same(rotations.multiply(p, q), a * b)
    assert is_same(rotations.inverse(p), a.inv())
    assert is_same(rotations.from_rotation_vector(v), Rotation.from_rotvec(v))
    assert is_same(rotations.from_rpy(*a.as_euler("xyz")), a)
    assert rotations.rotate(p, v) == pytest.approx(a.apply(v))
    assert np.array(rotations.matrix(p)) == pytest.approx(a.as_matrix())
    assert rotations.to_rotation_vector(p) == pytest.approx(a.as_rotvec())
    assert rotations.to_rpy(p) == pytest.approx(a.as_euler("xyz"))
    assert rotations.rotate(rotations.levelling(v), v) == pytest.approx((0, 0, np.linalg.norm(v)))


def test_any_interval_is_right_after_an_hour_of_forgetting():
    """A steady turn has a closed form. The ends of the interval fall between samples."""
    rate, force, step_ns = (0.0, 0.0, 0.5), (2.0, 0.0, 9.8), SECOND // 50
    integral = ImuIntegral(0, force, rate)
    for step in range(1, 180_001):
        integral.add(step * step_ns, force, rate)
        if step % 10 == 0:
            integral.forget_before(step * step_ns - 2 * SECOND)
    assert len(integral.stamps) < 120
    end_ns = integral.stamps[-1] - step_ns // 3
    motion = integral.between(end_ns - SECOND, end_ns)
    sine, versine = np.sin(0.5), 1 - np.cos(0.5)
    assert rotations.yaw_of(motion.rotation) == pytest.approx(0.5)
    assert motion.velocity == pytest.approx((4 * sine, 4 * versine, 9.8), abs=1e-4)
    assert motion.displacement == pytest.approx((8 * versine, 4 - 8 * sine, 4.9), abs=1e-4)
