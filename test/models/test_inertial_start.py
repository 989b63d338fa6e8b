"""What a new guess at the heading does to the velocity."""

import math

import numpy as np
import pytest
from test_model_contract import LEVEL, build

from kf_fusion.models.inertial.layout import VELOCITY, WANDER
from kf_fusion.models.inertial.start import hypotheses, placed
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import State


@pytest.mark.parametrize(("keeps_course", "expected"), [(False, (0, 2, 0)), (True, (2, 0, 0))])
def test_the_velocity_turns_with_the_heading_unless_only_fixes_showed_it(keeps_course, expected):
    seed = State(np.zeros(WANDER.stop), np.eye(WANDER.stop))
    seed.x[VELOCITY] = 2, 0, 0
    model, _ = build("inertial")
    (eastwards,) = hypotheses(seed, LEVEL, model.tuning, HeadingFix(0.0, 0.01))
    (turned,) = placed(eastwards, eastwards, HeadingFix(math.pi / 2, 0.01), None, keeps_course)
    assert turned.x[VELOCITY] == pytest.approx(expected, abs=1e-9)
    assert np.linalg.eigvalsh(turned.P).min() > -1e-12
