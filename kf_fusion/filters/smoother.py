"""One backward step of the Rauch-Tung-Striebel smoother."""

import numpy as np

from kf_fusion.filters.kalman import Array, propagate


def smooth_step(
    P: Array, F: Array, next_prior_P: Array, next_change: Array, next_smoothed_P: Array
) -> tuple[Array, Array]:
    """The change to a filtered state, and its smoothed covariance.

    `next_change` is the next step's smoothed state less its prior.
    """
    # A state that is known exactly has a row of zeros; any pivot there gives it no gain.
    invertible = next_prior_P + np.diag(next_prior_P.diagonal() == 0)
    gain = np.asarray(np.linalg.solve(invertible, F.dot(P)), dtype=np.float64).T
    smoothed = propagate(next_smoothed_P - next_prior_P, gain, P)
    return gain.dot(next_change), (smoothed + smoothed.T) / 2
