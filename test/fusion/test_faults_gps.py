"""What GPS receivers get wrong in the field."""

import math

import numpy as np
import pytest
from story import EVERY_KIND, Story, change, fixes_have, fixes_moved_north, silent

from kf_fusion import Datum, Fix, Level, Position, Velocity
from kf_fusion.sim import Scenario

RAW_RMS = math.sqrt(2)  # of fixes with a sigma of 1 m
OWN_DATUM = {"datum": ()}


def diagonal(variance):
    return tuple(np.diag([variance] * 3).ravel())


def test_no_fix_at_first_means_waiting_then_a_normal_start():
    no_fix = fixes_have(end=30, status=-1, latitude=math.nan, longitude=math.nan)
    waiting = Story(no_fix, duration=29, settings=OWN_DATUM)
    assert waiting.rows == []
    assert waiting.engine.datum is None
    assert [problem.key for problem in waiting.health.problems] == ["waiting_for_fix"]

    story = Story(no_fix, settings=OWN_DATUM)
    assert story.times[0] == pytest.approx(30, abs=0.02)
    assert story.dropped("gps") == {"no fix": 150}
    assert story.rms(40) < 1


@pytest.mark.parametrize("covariance", [None, diagonal(0), diagonal(-1), diagonal(math.nan)])
def test_an_unusable_covariance_gives_way_to_the_configured_sigma(covariance):
    story = Story(fixes_have(covariance=covariance), settings={"gps_sigma": 1.25}, duration=20)
    assert story.warnings == ["gps_covariance"]
    assert {fix.sigma[0] for fix in story.fixes} == {1.25}


def test_an_unknown_status_is_accepted_with_one_warning():
    story = Story(fixes_have(status=-2), duration=10)
    assert story.warnings == ["gps_status"]
    assert story.dropped("gps") == {}


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize("altitude", [math.nan, 30_000.0])
def test_east_and_north_are_fused_whatever_the_altitude(model, start, altitude):
    settings = {"model": model, **OWN_DATUM}
    story = Story(fixes_have(start, 40, altitude=altitude), settings=settings)
    assert story.rms() < 0.85 * RAW_RMS
    assert story.dropped("gps") == {}
    assert story.rows[-1].geodetic()[2] == pytest.approx(450, abs=6)


@pytest.mark.parametrize("model", EVERY_KIND)
def test_the_datum_does_not_stick_to_placeholder_fixes(model):
    placeholder = fixes_have(end=5, latitude=0.0, longitude=0.0, altitude=0.0)
    story = Story(placeholder, settings={"model": model, **OWN_DATUM}, duration=30)
    assert story.engine.datum.latitude == pytest.approx(47.4, abs=1e-3)
    assert story.rms(8) < 0.85 * RAW_RMS
    assert story.stamps_rise()


def test_a_world_really_at_zero_zero_works():
    story = Story(origin=(0.0, 0.0, 0.0), settings=OWN_DATUM, duration=30)
    assert story.rms() < 1
    assert story.health.resets == 0


@pytest.mark.parametrize("model", EVERY_KIND)
def test_poor_fixes_are_fused_at_default_settings(model):
    story = Story(gps_sigma=5, gps_vertical_sigma=20, settings={"model": model})
    assert story.rms() < 0.7 * 5 * RAW_RMS
    assert story.warnings == []


@pytest.mark.parametrize("model", EVERY_KIND)
def test_scatter_far_above_the_claim_is_reported_and_does_not_lock_out(model):
    story = Story(fixes_have(covariance=diagonal(0.05**2)), gps_sigma=2, settings={"model": model})
    (said,) = story.said("gps_scatter")
    assert "0.05 m" in said
    assert story.health.gps_scatter_m == pytest.approx(2, rel=0.25)
    assert story.rms(20) < 0.8 * 2 * RAW_RMS
    assert story.nees(20) < 2.5


@pytest.mark.parametrize("model", EVERY_KIND)
def test_one_spike_is_rejected(model):
    story = Story(fixes_moved_north(50, 30, 30.1), settings={"model": model})
    assert story.dropped("gps") == {"outlier": 1}
    assert story.worst(29, 35) < 2.5
    assert story.health.resets == 0


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize("rate", [1, 5])
def test_a_lasting_shift_is_followed_within_ten_seconds(model, rate):
    story = Story(fixes_moved_north(50, 30), gps_rate=rate, settings={"model": model})
    assert np.hypot(*(story.errors[story.during(40), :2] - (0, 50)).T).max() < 6
    assert story.health.resets == len(story.said("reset")) == 1


@pytest.mark.parametrize("model", EVERY_KIND)
def test_bad_fixes_after_an_outage_do_not_keep_out_the_good_ones(model):
    faults = silent(Fix, 30, 45), fixes_moved_north(50, 45, 48)
    story = Story(*faults, settings={"model": model}, duration=70)
    assert story.worst(58) < 3


@pytest.mark.parametrize("model", EVERY_KIND)
def test_a_first_fix_that_is_a_spike_is_soon_left(model):
    story = Story(fixes_moved_north(50, 0, 0.1), settings={"model": model}, duration=30)
    assert story.worst(8) < 3


def test_an_outage_is_a_warning_then_an_error():
    levels = [Story(silent(Fix, 2), duration=end).health.level for end in (4, 10, 40)]
    assert levels == [Level.OK, Level.WARN, Level.ERROR]


@pytest.mark.parametrize("model", EVERY_KIND)
def test_gps_velocity_is_enu_and_twist_is_in_the_base(model):
    north = {"trajectory": "straight", "start_heading": 90, "gps_velocity": True, "duration": 30}
    no_covariance = change(Velocity, lambda velocity: velocity._replace(covariance=None))
    story = Story(no_covariance, settings={"model": model}, **north)
    assert story.rows[-1].velocity == pytest.approx((0, 5, 0), abs=0.8)
    assert story.rows[-1].body_velocity[:2] == pytest.approx((5, 0), abs=0.5)
    assert story.health.inputs["gps_velocity"].used > 140


@pytest.mark.parametrize("model", ["inertial", "nav_2d"])
def test_turning_on_the_spot_leaves_the_base_where_it_is(model):
    settings = {"model": model, "imu_orientation": "trust"}
    rtk = {"gps_sigma": 0.01, "gps_vertical_sigma": 0.02, "antenna_position": (0.5, 0.0, 0.0)}
    story = Story(trajectory="spin", mounting_in_tf=True, settings=settings, **rtk)
    known = [i for i, row in enumerate(story.rows) if row.heading_known and story.times[i] > 30]
    assert len(known) > 200
    assert np.hypot(*story.errors[known, :2].T).max() < 0.05


@pytest.mark.parametrize(
    "origin", [(0.0, 179.9999), (-0.0001, -0.0001), (48.0, 5.9999), (89.9999, 20.0), (-77.8, 166.7)]
)
def test_no_line_on_the_map_makes_a_step(origin):
    story = Story(origin=origin, duration=35, settings=OWN_DATUM)
    assert story.worst() < 2
    assert story.dropped("gps") == {}
    datum = Datum(*origin)
    far = (7000.0, -7000.0, 30.0)
    assert datum.to_map(*datum.to_geodetic(*far)) == pytest.approx(far, abs=1e-3)


def test_a_planar_model_gives_the_true_latitude_far_from_its_datum():
    exact = {"gps_sigma": 0.001, "gps_vertical_sigma": 0.001, "duration": 5}
    story = Story(settings={"model": "nav_2d", "datum": (47.0, 8.0, 0.0)}, **exact)
    assert story.rows[-1].position[2] == 0
    assert story.worst(2) < 0.02


def test_fixes_in_metres_need_no_datum():
    datum = Scenario().datum
    in_metres = change(Fix, lambda fix: Position(fix.stamp_ns, datum.to_map(*fix[1:4])))
    story = Story(in_metres, settings={"gps_sigma": 1.0, **OWN_DATUM}, duration=30)
    assert story.rows[-1].geodetic() is None
    assert story.rows[-1].position == pytest.approx(story.truths[-1].position, abs=2)
    assert story.warnings == []
