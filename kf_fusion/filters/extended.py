"""The extended Kalman filter."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.filters import checks
from kf_fusion.filters.gaussian import GaussianFilter, Update
from kf_fusion.filters.kalman import Array

Function = Callable[..., ArrayLike]
Difference = Callable[[Array, Array], ArrayLike]

# The cube root of the precision balances rounding against curvature in a central difference.
_STEP = float(np.finfo(np.float64).eps) ** (1 / 3)


class ExtendedKalmanFilter(GaussianFilter):
    """The filter for x ← f(x) + w and z = h(x) + v, where w ~ N(0, Q) and v ~ N(0, R).

    F and H give the Jacobians of f and h, from the same arguments; without them, these are
    found numerically. `subtract(z, predicted)` replaces plain subtraction, for angles that wrap.
    """

    def __init__(
        self,
        *,
        x: ArrayLike,
        P: ArrayLike,
        f: Function,
        Q: ArrayLike,
        h: Function,
        R: ArrayLike,
        F: Function | None = None,
        H: Function | None = None,
        subtract: Difference = np.subtract,
    ) -> None:
        super().__init__(x, P, Q, R)
        for name, function in {"f": f, "h": h, "F": F, "H": H}.items():
            if function is not None and not callable(function):
                raise ValueError(f"{name} must be a function of the state, not a matrix")
        self.f, self.h, self.F, self.H, self.subtract = f, h, F, H, subtract

    def predict(self, *inputs: object, Q: ArrayLike | None = None) -> None:
        """Step forward. `inputs`, such as a control or a time step, follow x into f and F."""
        size = len(self.x)

        def step(x: Array) -> Array:
            return checks.vector("f(x)", self.f(x.copy(), *inputs), size)

        if self.F is None:
            F = numerical_jacobian(step, self.x)
        else:
            F = checks.matrix("F(x)", self.F(self.x.copy(), *inputs), size, size)
        self._predict(step(self.x), F, Q)

    def update(self, z: ArrayLike, *inputs: object, R: ArrayLike | None = None) -> Update:
        """Take in the measurement z. `inputs`, such as a landmark, follow x into h and H."""

        def expect(x: Array) -> Array:
            return checks.vector("h(x)", self.h(x.copy(), *inputs))

        def less(a: Array, b: Array) -> Array:
            return checks.vector("subtract(z, h(x))", self.subtract(a.copy(), b), len(b))

        expected = expect(self.x)
        measured = checks.vector("z", z, len(expected))
        if self.H is None:
            H = numerical_jacobian(lambda x: less(expect(x), expected), self.x)
        else:
            H = checks.matrix("H(x)", self.H(self.x.copy(), *inputs), len(expected), len(self.x))
        return self._update(lambda x: less(measured, expect(x)), H, R)


def numerical_jacobian(function: Callable[[Array], ArrayLike], x: ArrayLike) -> Array:
    """∂function/∂x by central differences, for a function that is smooth over about 1e-5."""
    point = checks.vector("x", x)
    # A state far from zero, as a UTM coordinate is, must not be stepped in proportion to its
    # size, yet the step has to show in its last digits.
    steps = np.maximum(_STEP, np.abs(point) * 1e-9)
    columns = []
    for axis, step in enumerate(np.diag(steps)):
        above, below = point + step, point - step
        span = above[axis] - below[axis]
        rise = checks.vector("function(x)", function(above))
        columns.append((rise - checks.vector("function(x)", function(below), len(rise))) / span)
    return np.column_stack(columns)
