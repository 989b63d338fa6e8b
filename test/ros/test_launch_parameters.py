"""Parameters as launch arguments. Needs no ROS."""

import pytest

from kf_fusion import Settings
from kf_fusion.ros.launch_parameters import parameters_in


def test_those_that_name_a_parameter_are_taken_in_its_type():
    ours = {"planar": "True", "gate": "5", "direction": "[0, 1e0]", "map_frame": "[7]"}
    others = {"datum": "here", "vehicle": "", "world": "farm.sdf", "ros_remaps": [("a", "b")]}
    values = parameters_in(ours | others, ["datum"], pytest.fail)
    assert values == {"planar": True, "gate": 5.0, "direction": [0.0, 1.0], "map_frame": "[7]"}


def test_a_named_inputs_settings_are_passed_on():
    given = {"inputs": "[rear]", "rear.kind": "gps", "rear.antenna_position": "[-1, 0, 0.5]"}
    settings = Settings().changed(parameters_in(given, [], pytest.fail))
    assert settings.of_input("rear").antenna_position == (-1, 0, 0.5)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("model", "robot.urdf", "give one of auto"),
        ("tf_mod", "both", "did you mean 'tf_mode'"),
        ("imu_position", "[1, 2", "a list of 3 numbers"),
        ("imu_position", "[" * 1000, "a list of 3 numbers"),
        ("imu_position", "{a: 1}", "a list of 3 numbers"),
    ],
    ids=["a parent's", "a slip", "broken", "deep", "no list"],
)
def test_one_that_does_not_suit_is_ignored_with_a_warning(name, text, words):
    said = []
    assert parameters_in({name: text, "gate": "5"}, [], said.append) == {"gate": 5}
    assert [words in warning for warning in said] == [True]
