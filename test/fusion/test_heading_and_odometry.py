"""Local odometry, two antennas, the wheels' yaw rate, and odometry from SLAM."""

import math

import numpy as np
import pytest
from story import SECOND, Story, change, seconds, silent

from kf_fusion import Engine, ExternalPose, Fix, Heading, Imu, Settings
from kf_fusion.models.rotations import IDENTITY, ZERO, add, from_yaw, multiply, wrap
from kf_fusion.sim import Scenario, simulate, truth_at

RAW = {"imu_orientation": "absent", "imu_rate": 50}
WHEELS = {"wheel_rate": 10, "wheel_yaw_rate": True, "wheel_speed_sigma": 0.02}
WHEELED = {"vehicle": "wheeled"}
ANTENNAS = {"heading_rate": 5, "start_heading": 70, **RAW}
SLAM = {
    "external_rate": 10,
    "external_scale": 1.01,
    "speed": 2,
    "outages": (45, 75),
    "duration": 75,
    **RAW,
}


def local_track(*faults, act=lambda engine, time: None, settings=WHEELED, **drive):
    """Each local estimate with the truth then, ten times a second, and the engine."""
    scenario, engine, rows = (
        Scenario(**{"speed": 2, **RAW, **drive}),
        Engine(Settings(**settings)),
        [],
    )
    stream = simulate(scenario)
    for fault in faults:
        stream = fault(stream)
    for arrival_ns, reading in stream:
        engine.feed(reading, arrival_ns)
        act(engine, seconds(arrival_ns))
        is_due = not rows or arrival_ns - rows[-1][0].stamp_ns >= SECOND // 10
        if is_due and (row := engine.local()) and (not rows or row.stamp_ns > rows[-1][0].stamp_ns):
            rows.append((row, truth_at(scenario, row.stamp_ns)))
    return rows, engine


def in_own_frame(poses):
    """Positions as complex numbers from the first pose, steps in the base's axes, and turns."""
    place = np.array([complex(*pose.position[:2]) for pose in poses])
    yaw = np.unwrap([pose.yaw for pose in poses])
    return (
        (place - place[0]) / np.exp(1j * yaw[0]),
        np.diff(place) / np.exp(1j * yaw[1:]),
        np.diff(yaw),
    )


def assert_is_smooth_and_true(rows, drift):
    (way, steps, turns), (true_way, true_steps, true_turns) = map(
        in_own_frame, zip(*rows, strict=True)
    )
    assert abs(steps - true_steps).max() < 0.05
    assert np.degrees(abs(turns - true_turns)).max() < 0.5
    assert abs(way - true_way).max() < drift * abs(true_steps).sum()


@pytest.mark.parametrize("odometry", [WHEELS, {"external_rate": 10}], ids=["wheels", "slam"])
def test_local_odometry_runs_from_boot_and_never_jumps(odometry):
    resets = []

    def reset_once(engine, time):
        if time > 55 and not resets:
            resets.append(engine.reset())

    drive = {"no_fix_time": 30, "duration": 65, "gyro_bias": (0, 0, 0.01), **odometry}
    rows, _ = local_track(act=reset_once, **drive)
    assert seconds(rows[0][0].stamp_ns) < 1
    assert_is_smooth_and_true(rows, drift=0.03)
    variances = [row.covariance[0, 0] for row, _ in rows]
    assert variances == sorted(variances)
    assert variances[-1] > 1


def test_local_odometry_needs_only_wheels():
    rows, engine = local_track(
        silent(Fix), imu_rate=0, duration=30, settings={"gps": False}, **WHEELS
    )
    assert_is_smooth_and_true(rows, drift=0.05)
    assert engine.health().problems == ()


@pytest.mark.parametrize("model", ["auto", "nav_2d", "constant_velocity"])
def test_without_odometry_the_local_pose_follows_the_velocity_in_the_map(model):
    rows, _ = local_track(
        duration=40, gps_sigma=0.05, imu_orientation="true", settings={"model": model}
    )
    (_, steps, _), (_, true_steps, _) = map(in_own_frame, zip(*rows, strict=True))
    assert abs(steps).max() < 0.6
    assert abs(steps[-150:]).sum() == pytest.approx(abs(true_steps[-150:]).sum(), rel=0.1)


@pytest.mark.parametrize("heading_rate", [0, 5])
def test_a_first_fix_in_mid_turn_upsets_no_source(heading_rate):
    drive = {"no_fix_time": 20, "duration": 35, "gps_latency": 0.1, "heading_rate": heading_rate}
    story = Story(external_rate=10, settings=WHEELED, **drive, **WHEELS, **RAW)
    assert story.warnings == []
    assert story.worst(20) < 3
    assert story.worst_yaw_degrees(27) < 8


def test_the_gyro_bias_is_kept_at_the_first_fix():
    story = Story(
        no_fix_time=8, duration=9, gyro_bias=(0, 0, 0.02), settings=WHEELED, **WHEELS, **RAW
    )
    assert story.times[0] >= 8
    assert story.health.gyro_bias[2] == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize(
    ("odometry", "within"), [(WHEELS, 1.0), ({"speed": 0}, 0.3)], ids=["driving", "parked"]
)
def test_with_no_gps_a_pose_that_is_set_is_dead_reckoned(odometry, within):
    scenario = Scenario(**{"speed": 2, "duration": 40, "start_heading": 50, **RAW, **odometry})
    engine, last, is_set = Engine(Settings(gps=False, **WHEELED)), None, False
    for arrival_ns, reading in silent(Fix)(simulate(scenario)):
        last = engine.feed(reading, arrival_ns) or last
        if seconds(arrival_ns) > 3 and not is_set:
            is_set = engine.set_pose(ZERO, from_yaw(math.radians(50)), np.eye(6) * 1e-4) is None
    assert math.dist(last.position[:2], truth_at(scenario, last.stamp_ns).position[:2]) < within
    assert engine.health().problems == ()


@pytest.mark.parametrize(
    "told", [{}, {"heading_offset": -90}, {"heading_convention": "compass", "heading_offset": 30}]
)
def test_two_antennas_give_the_heading_at_rest_within_a_second(told):
    story = Story(duration=40, settings=told, **ANTENNAS, **told)
    assert all(story.rows[i].heading_known for i in story.during(1))
    assert story.worst_yaw_degrees(1) < 2
    assert story.warnings == []


def test_a_heading_that_comes_later_ends_the_search():
    story = Story(silent(Heading, end=5), duration=8, **ANTENNAS)
    assert not story.row_at(4).heading_known
    assert story.worst_yaw_degrees(6) < 2


@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
@pytest.mark.parametrize("offset", [180, 90, -35])
def test_a_wrong_offset_is_named_with_its_cure_and_not_obeyed(vehicle, offset):
    story = Story(heading_offset=offset, settings={"vehicle": vehicle}, **ANTENNAS)
    (said,) = story.said("heading_offset")
    assert abs(wrap(math.radians(float(said.split("heading_offset:")[1]) - offset))) < math.radians(
        5
    )
    assert story.worst_yaw_degrees(45) < 5
    assert not story.said("imu_mounting_found")


@pytest.mark.parametrize("stated", ["auto", "enu"])
def test_a_compass_heading_is_recognised(stated):
    story = Story(heading_convention="compass", settings={"heading_convention": stated}, **ANTENNAS)
    (said,) = story.said("heading_convention")
    assert said.endswith("heading_convention: compass")
    assert story.worst_yaw_degrees(50) < (2 if stated == "auto" else 5)


@pytest.mark.parametrize("start", [0, 30])
def test_half_turn_flips_and_invalid_headings_are_left_out(start):
    flipped = change(Heading, lambda h: h._replace(yaw=h.yaw + math.pi), start, start + 2)
    invalid = change(Heading, lambda h: h._replace(yaw=0.0, variance=1000.0), 40, 45)
    story = Story(flipped, invalid, duration=50, **ANTENNAS)
    assert story.dropped("heading")["marked invalid"] == 25
    assert story.worst_yaw_degrees(9) < 5
    assert story.health.problems == ()


@pytest.mark.parametrize("scale", [1.0, 1.3])
def test_wheels_and_gps_alone_make_a_working_robot(scale):
    drive = {
        "imu_rate": 0,
        "speed": 2,
        "outages": (70, 80),
        "duration": 80,
        "wheel_yaw_scale": scale,
    }
    story = Story(settings=WHEELED, **WHEELS, **drive)
    assert story.worst(70) < 3
    assert story.worst_yaw_degrees(60) < 10
    assert story.warnings == []


def test_a_yaw_rate_of_zero_does_not_stand_in_for_the_imu():
    drive = {"imu_rate": 0, "speed": 2, "duration": 40}
    story = Story(wheel_yaw_scale=0, **WHEELS, **drive)
    assert story.rms(15) < 1.1 * Story(**drive).rms(15)


def test_the_wheels_carry_the_heading_while_the_imu_is_dead_and_hand_it_back():
    drive = {"speed": 2, "outages": (38, 65), "duration": 65, "settings": WHEELED}
    story = Story(silent(Imu, 40, 55), **drive, **WHEELS, **RAW)
    assert np.diff(story.times).max() < 1.5
    assert story.stamps_rise()
    assert story.worst_yaw_degrees(43) < 20
    assert story.nees(43) < 3
    assert not story.health.gps_only


def test_noise_changed_while_the_wheels_stand_in_holds_when_the_imu_is_back():
    def doubt_in_the_outage(when):
        story = Story(silent(Imu, 20, 30), outages=(35, 45), duration=45, **WHEELS, **RAW)
        engine, last = Engine(story.engine.settings), None
        for arrival_ns, reading in story.stream:
            if seconds(arrival_ns) > when and engine.settings is story.engine.settings:
                engine.update_settings(engine.settings.changed({"gyro_noise": 0.05}))
            last = engine.feed(reading, arrival_ns) or last
        return last.covariance[8, 8]

    assert doubt_in_the_outage(25) == pytest.approx(doubt_in_the_outage(31), rel=0.2)


@pytest.mark.parametrize("scale", [0, 0.6, 1.5])
def test_a_wrong_yaw_rate_does_no_harm_beside_a_gyro(scale):
    drive = {"speed": 2, "outages": (45, 65), "duration": 65, "settings": WHEELED, **RAW, **WHEELS}
    story = Story(wheel_yaw_scale=scale, **drive)
    assert (
        story.worst_yaw_degrees(35)
        < 1.2 * Story(**{**drive, "wheel_yaw_rate": False}).worst_yaw_degrees(35) + 0.5
    )


def test_the_yaw_rate_shows_the_gyro_bias_while_driving():
    drive = {
        "rest_time": 0,
        "trajectory": "straight",
        "speed": 1,
        "no_fix_time": 99,
        "duration": 30,
    }
    ends = [
        local_track(gyro_bias=(0, 0, 0.03), **drive, **{**WHEELS, "wheel_yaw_rate": sent})[0][-1][0]
        for sent in (True, False)
    ]
    assert abs(ends[0].angular_rate[2]) < abs(ends[1].angular_rate[2]) + 0.02
    assert abs(ends[0].yaw) < 0.7 * abs(ends[1].yaw)


@pytest.mark.parametrize(
    "mounting",
    [{}, {"external_rotation": (-90, 0, -90), "external_position": (0.5, 0.2, 0.3)}],
    ids=["base", "camera"],
)
def test_external_odometry_rides_out_an_outage(mounting):
    story = Story(mounting_in_tf=True, **SLAM, **mounting)
    assert story.worst(45) < 2
    assert story.nees(45) < 3
    assert story.warnings == []


def test_a_loop_closure_a_restart_and_lost_tracking_do_not_move_the_track():
    def closed(pose):
        turned = multiply(from_yaw(0.3), pose.orientation)
        x, y, z = pose.position
        place = complex(x, y) * complex(math.cos(0.3), math.sin(0.3))
        return pose._replace(
            position=add((place.real, place.imag, z), (2.0, -1.0, 0.0)), orientation=turned
        )

    lost = change(ExternalPose, lambda p: p._replace(position=ZERO, orientation=IDENTITY), 62, 64)
    story, clean = Story(change(ExternalPose, closed, 52), lost, **SLAM), Story(**SLAM)
    assert np.abs(story.errors - clean.errors).max() < 0.5


def test_a_bag_of_wheels_alone_may_loop():
    drive = {"imu_rate": 0, "gps_rate": 0, "rest_time": 0, "duration": 10, **WHEELS}
    engine, stream, stamps = Engine(Settings(gps=False)), list(simulate(Scenario(**drive))), []
    for arrival_ns, reading in stream * 2:
        engine.feed(reading, arrival_ns)
        stamps += [row.stamp_ns] if (row := engine.local()) else []
    assert np.count_nonzero(np.diff(stamps) < 0) == 1
    assert np.count_nonzero(np.diff(stamps) > 0) > 150


def test_the_wheels_leave_a_linear_model_alone_when_its_imu_pauses():
    no_gyro = change(Imu, lambda sample: sample._replace(angular_rate=None))
    story = Story(no_gyro, silent(Imu, 15, 18), duration=25, **WHEELS)
    assert story.health.model == "nav_2d"
    assert story.worst() < 4


def test_the_wheels_keep_the_lead_over_an_imu_that_is_too_slow():
    drive = {"imu_rate": 1, "speed": 2, "outages": (70, 80), "duration": 80, "settings": WHEELED}
    story = Story(**drive, **WHEELS)
    assert story.worst(70) < 3
    assert "50 Hz" in "".join(problem.text for problem in story.health.problems)


def test_external_odometry_carries_on_alone_while_the_imu_and_the_fixes_are_silent():
    faults = silent(Imu, 25, 35), silent(Fix, 24, 33)
    rows, engine = local_track(*faults, external_rate=10, duration=45)
    assert np.diff([seconds(row.stamp_ns) for row, _ in rows]).max() < 2
    (way, _, _), (true_way, _, _) = map(in_own_frame, zip(*rows, strict=True))
    assert abs(way - true_way).max() < 0.1 * abs(np.diff(true_way)).sum()
    assert engine.health().mode == "navigating"


def test_so_does_a_speed_with_no_yaw_rate_and_it_owns_up_to_the_turns():
    faults = silent(Imu, 25, 35), silent(Fix, 24, 33)
    rows, _ = local_track(*faults, wheel_rate=10, duration=33)
    assert np.diff([seconds(row.stamp_ns) for row, _ in rows]).max() < 2
    assert seconds(rows[-1][0].stamp_ns) > 32
    assert rows[-1][0].covariance[8, 8] > 1


@pytest.mark.parametrize("seed", range(3))
def test_changes_of_speed_teach_no_scale_while_the_wheels_stand_in(seed):
    drive = {"imu_rate": 0, "trajectory": "stop_and_go", "speed": 12, "heading_rate": 5}
    poor_fixes = {"gps_rate": 1, "gps_sigma": 30, "gps_wander": 0.9}
    story = Story(settings=WHEELED, duration=70, seed=seed, **drive, **poor_fixes, **WHEELS)
    scale, sigma = story.health.inputs["wheel"].learnt["scale"]
    assert abs(scale - 1) < 3 * sigma
