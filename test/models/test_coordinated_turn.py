import numpy as np
import pytest
from scipy.linalg import expm

from kf_fusion import Engine, Settings
from kf_fusion.filters import numerical_jacobian
from kf_fusion.models.coordinated_turn import TURN_RATE, CoordinatedTurn
from kf_fusion.models.model import State
from kf_fusion.models.motion import Motion
from kf_fusion.sim import Scenario, simulate, truth_at

PLANAR = [0, 1, 3, 4]


@pytest.mark.parametrize("rate", [0.0, 1e-300, 1e-12, -1e-6, 0.0099, 0.0101, -0.5, 3.0])
def test_a_step_is_exact_at_every_rate_through_zero(rate):
    model, x = CoordinatedTurn(0.5, 0.1, 60.0), np.zeros(10)
    x[PLANAR], x[TURN_RATE] = (1.0, 2.0, 8.0, -3.0), rate

    def step(x):
        return model.predict(State(x, np.eye(10)), Motion(1.0))

    ahead, F = step(x)
    A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, -rate], [0, 0, rate, 0]])
    assert ahead.x[PLANAR] == pytest.approx(expm(A) @ x[PLANAR], abs=1e-12)
    assert pytest.approx(numerical_jacobian(lambda x: step(x)[0].x, x), abs=1e-7) == F


def on_a_circle(model):
    scenario = Scenario(trajectory="circle", rest_time=0, imu_rate=0, gps_rate=2)
    engine = Engine(Settings(model=model, datum=scenario.origin))
    rows = [row for at, fix in simulate(scenario) if (row := engine.feed(fix, at))][40:]
    return rows, [truth_at(scenario, row.stamp_ns) for row in rows]


def rms(field, rows, truths):
    errors = [
        np.subtract(getattr(a, field), getattr(b, field)) for a, b in zip(rows, truths, strict=True)
    ]
    return np.sqrt(np.mean(np.square(errors)[:, :2].sum(axis=1)))


def test_the_rate_is_found_from_fixes_and_is_positive_to_the_left():
    rows, truths = on_a_circle("coordinated_turn")
    assert truths[0].angular_rate[2] > 0
    found = np.mean([row.angular_rate[2] for row in rows])
    assert found == pytest.approx(truths[0].angular_rate[2], rel=0.1)


@pytest.mark.parametrize("field", ["position", "velocity"])
def test_it_beats_constant_velocity_in_a_turn(field):
    turning, straight = map(on_a_circle, ("coordinated_turn", "constant_velocity"))
    assert rms(field, *turning) < rms(field, *straight)
