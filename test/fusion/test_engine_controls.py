"""Settings, and what a program can ask of a running engine."""

import math

import numpy as np
import pytest
from story import Story

import kf_fusion
from kf_fusion import Datum, Engine, Fix, SettingError, Settings, StaticTransform
from kf_fusion.fusion.frames import Frames
from kf_fusion.fusion.health import Notices
from kf_fusion.models.rotations import IDENTITY, from_yaw
from kf_fusion.sim import simulate

TIGHT = np.eye(6) * 1e-4


def carried_on(story, seconds):
    """The estimates of the next few seconds of the same drive."""
    longer = story.scenario.changed({"duration": story.scenario.duration + seconds})
    rest = list(simulate(longer))[len(story.stream) :]
    return [row for at, reading in rest if (row := story.engine.feed(reading, at))]


def test_every_public_name_exists():
    assert all(getattr(kf_fusion, name) for name in kf_fusion.__all__)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"gps_sigam": 1}, "did you mean 'gps_sigma'"),
        ({"gps_sigma": -1}, "gps_sigma cannot be -1: give a number from 0.001 to 1000 m"),
        ({"gps_sigma": math.nan}, "gps_sigma cannot be nan"),
        ({"gps_sigma": True}, "gps_sigma cannot be True"),
        ({"model": "ekf"}, "give one of auto, nav_1d"),
        ({"datum": [100, 8]}, "latitude within ±90"),
        ({"imu_rotation": [0, 0]}, "a list of 3 numbers"),
        ({"direction": [0, 0]}, "cannot be zero"),
        ({"odom_frame": "map"}, "three different names"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cure(values, words):
    with pytest.raises(SettingError, match=words):
        Settings().changed(values)


def test_other_spellings_of_a_value_are_accepted():
    assert Settings(output_rate=30, vehicle="Wheeled", datum=[47, 8]) == Settings(
        output_rate=30.0, vehicle="wheeled", datum=(47.0, 8.0)
    )


@pytest.mark.parametrize("model", ["auto", "nav_2d", "coordinated_turn"])
def test_noise_changes_while_running_and_the_state_is_kept(model):
    story = Story(settings={"model": model}, duration=20)
    story.engine.update_settings(story.engine.settings.changed({"gps_sigma_scale": 10}))
    rows = carried_on(story, 10)
    assert math.dist(rows[0].position, story.rows[-1].position) < 2
    assert rows[-1].covariance[0, 0] > 4 * story.rows[-1].covariance[0, 0]
    with pytest.raises(SettingError, match="vehicle cannot change while running"):
        story.engine.update_settings(story.engine.settings.changed({"vehicle": "wheeled"}))


def test_a_reset_forgets_the_heading_and_keeps_the_datum():
    story = Story(settings={"datum": ()}, duration=30)
    datum = story.engine.datum
    story.engine.reset()
    rows = carried_on(story, 1)
    assert story.rows[-1].heading_known
    assert not rows[-1].heading_known
    assert rows[-1].datum == datum


def test_a_new_datum_moves_the_map_and_not_the_robot():
    story = Story(duration=5)
    story.engine.set_datum(Datum(47.401, 8.5, 450.0))
    row = carried_on(story, 3)[-1]
    assert row.position[1] == pytest.approx(-111, abs=2)
    assert row.geodetic()[:2] == pytest.approx((47.4, 8.5), abs=2e-5)


def test_a_pose_gives_heading_at_rest():
    story = Story(duration=5, start_heading=120)
    story.engine.set_pose((0.0, 0.0, 0.0), from_yaw(math.radians(120)), TIGHT)
    row = carried_on(story, 2)[-1]
    assert row.heading_known
    assert math.degrees(row.yaw) == pytest.approx(120, abs=2)


def test_a_pose_that_is_not_finite_is_refused_aloud():
    story = Story(duration=2)
    story.engine.set_pose((math.nan, 0.0, 0.0), IDENTITY, TIGHT)
    assert story.warnings == ["set_pose"]
    assert story.engine.health().resets == 0


def test_with_no_imu_auto_ends_as_nav_2d():
    notices = []
    engine = Engine(on_notice=notices.append)
    engine.feed(Fix(1, 47.4, 8.5))
    engine.finish()
    assert engine.health().model == "nav_2d"
    assert any("no IMU" in notice.text for notice in notices)


def test_the_mounting_follows_a_chain_of_transforms_and_settings_override_it():
    def mounting(**values):
        frames = Frames(Settings(**values), Notices(None))
        frames.sensor_frames.update(imu="/imu", gps="antenna")
        frames.add(StaticTransform("footprint", "base_link", (0.0, 0.0, 0.2), IDENTITY))
        frames.add(StaticTransform("footprint", "mast", (1.0, 0.0, 1.0), from_yaw(math.pi / 2)))
        frames.add(StaticTransform("mast", "imu", (0.5, 0.0, 0.0), IDENTITY))
        frames.add(StaticTransform("antenna", "loop", (9.0, 0.0, 0.0), IDENTITY))
        frames.add(StaticTransform("loop", "antenna", (9.0, 0.0, 0.0), IDENTITY))
        return frames.mounting()

    assert mounting().imu_position == pytest.approx((1.0, 0.5, 0.8))
    assert mounting().imu_rotation == pytest.approx(from_yaw(math.pi / 2))
    assert mounting().antenna_position == (0, 0, 0)
    assert mounting(imu_position=(0, 0, 3)).imu_position == (0, 0, 3)
