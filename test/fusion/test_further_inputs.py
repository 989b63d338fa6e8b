"""Second receivers, poses in a map, body velocity, the magnetometer and the barometer."""

import json
import math
from functools import cache

import numpy as np
import pytest
from story import SECOND_RECEIVER, Story, change, clock_set, moved_north, name_of

from kf_fusion import BodyVelocity, Fix, MagneticField, MapPose, Pressure, SettingError, Settings
from kf_fusion.models.rotations import add, from_yaw, multiply, rotate, scaled

RAW = {"imu_orientation": "absent", "imu_rate": 25, "speed": 2}
RTK = {"gps_sigma": 0.02, "gps_vertical_sigma": 0.04}
WHEELED = {"vehicle": "wheeled"}
REAR = {"gps2_rate": 2, "gps2_antenna_position": (-1.0, 0.0, 0.3), "mounting_in_tf": True}
ELSEWHERE = {"pose_rate": 2, "pose_origin": (120.0, -40.0, 3.0, 70.0)}
INDOORS = {"gps_rate": 0, "pose_rate": 2, "wheel_rate": 10, **RAW}
IRON = {
    "magnetometer_rate": 10,
    "hard_iron": (15, -18, 9),
    "soft_iron": (1.05, 0.03, 0, 0.03, 0.95, 0, 0, 0, 1),
}


def receiver_moved(name, metres, start, end=math.inf):
    def moved(fix):
        is_it = (name_of(fix) or "gps") == name
        return moved_north(fix, is_it * metres)

    return change(Fix, moved, start, end)


def relocalised(start, end=math.inf):
    def moved(pose):
        turn = from_yaw(0.5)
        position = add(rotate(turn, pose.position), (4.0, -3.0, 0.0))
        return pose._replace(position=position, orientation=multiply(turn, pose.orientation))

    return change(MapPose, moved, start, end)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"inputs": ["rear"]}, "set rear.kind to one of gps,"),
        ({"inputs": ["rear"], "rear.kind": "lidar"}, "rear.kind cannot be 'lidar'"),
        ({"inputs": ["a"], "a.kind": "wheel", "a.gps_sigma": 1}, "no parameter 'a.gps_sigma'"),
        ({"rear.kind": "gps"}, "list it under inputs"),
        ({"inputs": ["wheel"], "wheel.kind": "wheel"}, "a name of its own"),
        ({"inputs": ["a", "a"], "a.kind": "gps"}, "a name of its own"),
        ({"inputs": [f"a{n}" for n in range(17)]}, "at most 16"),
    ],
)
def test_a_bad_named_input_is_refused_with_what_to_do(values, words):
    with pytest.raises(SettingError, match=words):
        Settings().changed(values)


def test_a_named_input_has_its_own_settings_and_not_the_standard_ones():
    settings = Settings(gps_sigma=9, antenna_position=(1, 0, 0)).changed(
        {"inputs": ["rear"], "rear.kind": "GPS", "rear.clock_offset": 2}
    )
    own = settings.of_input("rear")
    assert (own.gps_sigma, own.antenna_position, own.clock_offset) == (Settings().gps_sigma, (), 2)


@pytest.mark.parametrize("model", ["auto", "nav_2d", "constant_velocity"])
def test_a_second_receiver_carries_the_track_alone_and_hands_it_back(model):
    drive = {**RAW, "imu_orientation": "true", "outages": (30, 55), "duration": 62}
    story = Story(settings={"model": model, **SECOND_RECEIVER}, **drive, **REAR, **RTK)
    assert story.rms(20, 30) < 0.15
    assert story.rms(30, 55) < 2  # its fixes are 1.4 m off, and its antenna 1 m from the base
    assert story.nees(32, 55) < 2.5
    assert story.rms(57) < 0.15
    assert story.health.resets == 0


def test_it_leads_the_clock_when_there_is_no_imu_either():
    drive = {"imu_rate": 0, "outages": (10, 30), "duration": 30}
    story = Story(settings=SECOND_RECEIVER, **drive, **REAR)
    assert np.diff(story.times).max() < 1.5
    assert story.times[-1] > 29
    assert story.stamps_rise()


def test_it_has_a_clock_of_its_own():
    drive = {**RAW, "speed": 6, "duration": 45, "gps2_sigma": 0.05, "gps2_clock_offset": 0.15}
    story = Story(settings=SECOND_RECEIVER, **drive, **REAR, **RTK)
    clocks = [story.health.inputs[name].learnt["clock offset (s)"][0] for name in ("gps2", "gps")]
    assert clocks[0] - clocks[1] == pytest.approx(0.15, abs=0.01)
    assert story.rms(25) < 0.06
    assert story.warnings == []


def test_two_rtk_receivers_give_the_heading_at_rest():
    drive = {**RAW, "speed": 0, "duration": 8, "start_heading": 100, "gps2_sigma": 0.02}
    story = Story(settings=SECOND_RECEIVER, **drive, **REAR, **RTK)
    assert story.rows[-1].heading_known
    assert story.worst_yaw_degrees(6) < 4


@pytest.mark.parametrize("liar", ["gps", "gps2"])
def test_either_receiver_is_outvoted_named_and_taken_back(liar):
    story = Story(
        receiver_moved(liar, 20, 30, 45),
        settings=SECOND_RECEIVER,
        duration=55,
        **RAW,
        **REAR,
        **RTK,
    )
    assert story.warnings == [f"{liar}_stopped"]
    assert story.worst(25) < 2.5
    assert story.health.problems == ()


def test_two_that_differ_from_the_start_are_both_within_the_covariance():
    story = Story(receiver_moved("gps", 20, 0), settings=SECOND_RECEIVER, duration=8, **RAW, **REAR)
    assert story.nees(5) < 25 / 2


def test_with_no_gps_the_map_of_the_poses_is_ours_and_wild_ones_are_rejected():
    draw = np.random.default_rng(0)

    def wild(pose):
        return pose._replace(position=add(pose.position, (3.0, 2.0, 0.0), draw.random() < 0.07))

    story = Story(
        change(MapPose, wild, 3), settings={"gps": False, **WHEELED}, duration=40, **INDOORS
    )
    assert all(story.rows[i].heading_known for i in story.during(2))
    assert story.worst(2) < 0.25
    assert story.health.ready
    assert story.health.resets == 0


def test_beacons_give_the_heading_by_motion():
    story = Story(
        settings={"gps": False, **WHEELED}, pose_orientation=False, duration=30, **INDOORS
    )
    assert not story.row_at(5).heading_known
    assert story.worst_yaw_degrees(22) < 3


@pytest.mark.parametrize("speed", [0, 2])
def test_a_relocalisation_that_lasts_is_followed(speed):
    drive = {"settings": {"gps": False, **WHEELED}, "duration": 40, **INDOORS, "speed": speed}
    story, all_along = Story(relocalised(25), **drive), Story(relocalised(0), **drive)
    assert math.dist(story.rows[-1].position, all_along.rows[-1].position) < 0.15
    assert story.rows[-1].yaw == pytest.approx(all_along.rows[-1].yaw, abs=0.04)


@pytest.mark.parametrize("has_orientation", [True, False])
def test_their_origin_is_learnt_beside_gps_and_they_carry_on_without_it(has_orientation):
    drive = {"outages": (50, 80), "duration": 80, "pose_orientation": has_orientation}
    story = Story(**drive, **ELSEWHERE, **RAW, **RTK)
    assert story.worst(50) < 0.4
    assert story.nees(50) < 2.5
    learnt = story.health.inputs["pose"].learnt
    for (found, sigma), true in zip(learnt.values(), ELSEWHERE["pose_origin"], strict=True):
        assert found == pytest.approx(true, abs=3.5 * sigma)
        assert sigma < 0.7


def test_beside_gps_a_map_that_moves_is_named_and_learnt_again():
    story = Story(relocalised(35), outages=(60, 75), duration=75, **ELSEWHERE, **RAW, **RTK)
    assert story.warnings == ["pose_stopped"]
    assert story.worst(35, 60) < 0.15
    assert story.worst(60) < 0.5


def test_an_origin_that_was_stated_or_saved_places_the_robot_with_no_fix():
    saved = Story(duration=40, **ELSEWHERE, **RAW, **RTK).engine.save()
    drive = {"gps_rate": 0, "duration": 5, "start_heading": 140, **ELSEWHERE, **RAW}
    for how in ({"saved": saved}, {"settings": {"pose_origin": ELSEWHERE["pose_origin"]}}):
        story = Story(**how, **drive)
        assert story.worst(2) < 0.3
        assert story.worst_yaw_degrees(2) < 3


@pytest.mark.parametrize("axes", ["xyz", "xy"])
def test_a_body_velocity_carries_a_crabbing_vehicle_through_an_outage(axes):
    log = {"twist_rotation": (0, 0, 45), "twist_position": (-1.0, 0.3, -0.3), "twist_axes": axes}
    drive = {"crab_angle": 30, "outages": (45, 80), "duration": 80, **RAW, **RTK}
    story = Story(twist_rate=5, twist_scale=1.02, **log, **drive)
    assert story.worst(45) < 1.2
    assert story.nees(45) < 3
    assert story.warnings == []


def test_an_axis_with_a_huge_variance_is_left_out():
    def marked(twist):
        covariance = np.diag([0.0025, 1e6, -1.0]).ravel().tolist()
        return twist._replace(velocity=(twist.velocity[0], 9.0, 9.0), covariance=covariance)

    story = Story(change(BodyVelocity, marked), twist_rate=5, duration=25, **RAW)
    assert story.health.inputs["twist"].used > 110
    assert story.warnings == []


def test_a_body_velocity_that_lies_is_named_and_taken_back():
    lying = change(BodyVelocity, lambda t: t._replace(velocity=scaled(t.velocity, 0.4)), 30, 40)
    story = Story(lying, twist_rate=5, duration=50, **RAW, **RTK)
    assert story.warnings == ["twist_stopped"]
    assert story.health.problems == ()
    assert story.worst(30) < 0.2


@cache
def with_compass():
    steel = change(
        MagneticField, lambda m: m._replace(field=add(m.field, (2e-5, 1e-5, 0.0))), 65, 70
    )
    return Story(steel, duration=80, settings=WHEELED, **IRON, **RAW, **RTK)


def test_a_magnetometer_is_not_believed_at_first_and_is_named_beside_steel():
    story = with_compass()
    assert not story.row_at(9).heading_known
    assert story.warnings == ["magnetometer_stopped"]
    assert story.health.problems == ()
    assert story.worst_yaw_degrees(30) < 2


@pytest.mark.parametrize(("heading", "steel"), [(-130, 0), (75, 0), (75, 1.5e-5)])
def test_the_next_day_it_gives_the_heading_at_rest_unless_the_field_has_changed(heading, steel):
    nearby = change(MagneticField, lambda m: m._replace(field=add(m.field, (steel, steel, steel))))
    saved = json.loads(json.dumps(with_compass().engine.save()))
    story = Story(
        nearby, saved=saved, settings=WHEELED, start_heading=heading, duration=6, **IRON, **RAW
    )
    assert story.rows[-1].heading_known == (not steel)
    assert steel or story.worst_yaw_degrees(3) < 6


def test_a_barometer_holds_the_height_through_an_outage_and_a_door_that_shuts():
    door = change(Pressure, lambda p: p._replace(pascals=p.pascals + 80), 20)
    drive = {"outages": (45, 85), "duration": 85, "accel_bias_walk": 0.002, **RAW}
    story = Story(door, pressure_rate=10, pressure_offset=900, pressure_drift=0.03, **drive)
    climbed = [np.ptp(s.errors[s.during(45), 2]) for s in (story, Story(**drive))]
    assert climbed[0] < min(1.0, climbed[1] / 2)
    assert story.warnings == ["pressure_stopped"]
    assert story.health.inputs["pressure"].status == "used"


def test_a_new_start_does_not_count_the_other_sources_errors_twice():
    drive = {"gps_wander": 0.9, "gps2_rate": 1, "duration": 45, **ELSEWHERE, **RAW}
    steady = Story(settings=SECOND_RECEIVER, **drive)
    restarted = Story(clock_set(3600, 35), settings=SECOND_RECEIVER, **drive)
    variances = [story.rows[-1].covariance[:2, :2].trace() for story in (restarted, steady)]
    assert variances[0] == pytest.approx(variances[1], rel=0.15)
