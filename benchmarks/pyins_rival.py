"""pyins's feedback filter on our kind of data. As a script, it times itself on a CSV folder."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyins

from kf_fusion import Settings
from kf_fusion.filters.kalman import Array

_TO_FORWARD_RIGHT_DOWN = np.array([1, -1, -1])


def navigate(imu: Array, gps: Array, start: Sequence[float]) -> Any:
    """The trajectory, given kf_fusion's default noises and fixes on the IMU's clock.

    `imu` has t, acceleration and rate; `gps` has t, lat, lon, alt and sigma east.
    `start` is latitude, longitude, altitude, roll, pitch and yaw, in ROS's sense, at rest.
    """
    noises = Settings()
    samples = pd.DataFrame(
        np.hstack((imu[:, 4:7] * _TO_FORWARD_RIGHT_DOWN, imu[:, 1:4] * _TO_FORWARD_RIGHT_DOWN)),
        index=imu[:, 0],
        columns=pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS,
    )
    roll, pitch, yaw = np.degrees(start[3:])
    first = pd.Series(
        [*start[:3], 0, 0, 0, roll, -pitch, 90 - yaw], pyins.util.TRAJECTORY_COLS, name=imu[0, 0]
    )
    fixes = pd.DataFrame(gps[:, 1:4], index=gps[:, 0], columns=pyins.util.LLA_COLS)
    sigma_m = max(float(np.median(gps[:, 4])), noises.gps_min_sigma)
    sensor = pyins.inertial_sensor.EstimationModel
    return pyins.filters.run_feedback_filter(
        first,
        position_sd=sigma_m,
        velocity_sd=0.5,
        level_sd=2.0,
        azimuth_sd=5.0,
        increments=pyins.strapdown.compute_increments_from_imu(samples, "rate"),
        gyro_model=sensor(noises.gyro_bias_sigma, noises.gyro_noise, noises.gyro_bias_walk),
        accel_model=sensor(noises.accel_bias_sigma, noises.accel_noise, noises.accel_bias_walk),
        measurements=[pyins.measurements.Position(fixes, sigma_m)],
    ).trajectory


def main(folder: str, out: str) -> None:
    imu, gps = (pd.read_csv(Path(folder, name)).to_numpy() for name in ("imu.csv", "gps.csv"))
    start = (*gps[0, 1:4], 0.0, 0.0, 0.0)  # the time taken does not depend on the attitude
    navigate(imu[:200], gps, start)  # numba compiles here
    started = time.perf_counter()
    trajectory = navigate(imu, gps, start)
    seconds = time.perf_counter() - started
    trajectory.to_csv(out)
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
