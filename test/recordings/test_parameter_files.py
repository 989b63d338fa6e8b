"""One ROS parameter file serves the node and the command."""

from pathlib import Path

import pytest

from kf_fusion import SettingError, Settings
from kf_fusion.offline.parameter_file import parameter_file, unusual_values
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.sim import Scenario
from kf_fusion.wire.inputs import TYPES, named_inputs


def section(node, **values):
    return f"{node}:\n  ros__parameters:\n" + "".join(f"    {k}: {v}\n" for k, v in values.items())


@pytest.fixture
def load(tmp_path):
    def load(content, *assignments, defaults=None, **options):
        path = tmp_path / "robot.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_parameters(defaults or Settings(), [path], assignments, **options)

    return load


OURS = section("/**", gate=7, use_sim_time="true")
OTHERS = section("ekf_node", frequency=30, two_d_mode="true", map_frame="world")
SAME = {
    "wildcard": OURS,
    "by name": section("fusion_node", gate=7),
    "in a namespace": section("/robot/fusion_node", gate=7),
    "in any namespace": section("/**/fusion_node", gate=7),
    "all of a namespace": section("/robot/**", gate=7),
    "nested": "robot:\n  fusion_node:\n    ros__parameters: {gate: 7}\n",
    "renamed": section("localiser", gate=7) + OTHERS,
    "beside other nodes": OTHERS + section("sim_node", gps_sigma=9) + OURS,
    "later wins, as in ROS": section("fusion_node", gate=3) + OURS,
    "general then particular": section("/**/fusion_node", gate=3)
    + section("a/fusion_node", gate=7),
    "exponent": section("/**", gate="70e-1"),
    "quoted": section("/**", gate="'7'"),
    "utf-16": OURS.replace("\n", "\r\n").encode("utf-16"),
    "byte order mark": OURS.encode("utf-8-sig"),
    "code page": ("# 90° für\n" + OURS).encode("cp1252"),
    "no-break spaces": OURS.replace(" ", "\xa0"),
    "document marks": f"---\n{OURS}...\n",
}


@pytest.mark.parametrize("form", SAME)
def test_another_layout_gives_the_same_settings(load, form):
    assert load(SAME[form]) == Settings(gate=7.0)


REFUSED = {
    "no parameter 'gaet': did you mean 'gate'": section("/**", gaet=7),
    "gate cannot be '1': give a number from 2": section("/**", gate=1),
    "gate cannot be '7,5'": section("/**", gate="7,5"),
    "indent with spaces, not tabs": OURS.replace("  ", "\t"),
    "not valid YAML at line": section("/**", datum="[1, 2", gate=7),
    "space after the colon": "/**:\n  ros__parameters:\n    gate:7\n",
    "two underscores": OURS.replace("__", "_"),
    "only to /planner": section("planner", frequency=30),
    "convert it with kf_fusion migrate": OTHERS,
    "pick one with --node": section("a/fusion_node", gate=3) + section("b/fusion_node", gate=4),
    "alias \\*a": section("/**", gate="&a 7", gps_sigma="*a"),
    "deeper than 50": "[" * 60 + "]" * 60,
    "nest": "[" * 100_000,
    "over 1000000 characters": "#" * 1_000_001,
    "several YAML documents": f"{OURS}---\n{OURS}",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_wrong_is_refused_with_its_cause(load, cause):
    with pytest.raises(SettingError, match=f"robot.yaml.*{cause}"):
        load(REFUSED[cause])


def test_one_of_two_robots_can_be_picked(load):
    text = section("/**", gps_sigma=5) + section("/a/*", gate=3) + section("b/fusion_node", gate=4)
    assert load(text, node="a/fusion_node") == Settings(gps_sigma=5, gate=3)
    assert load(text, node="/b/fusion_node") == Settings(gps_sigma=5, gate=4)


def test_assignments_win_over_the_file(load):
    found = load(OURS, "gate:=8", "datum:=[47, 8.5]", "map_frame:=010", "imu_position:=[]")
    assert found == Settings(gate=8, datum=(47, 8.5), map_frame="010")
    with pytest.raises(SettingError, match="write NAME:=VALUE"):
        load(OURS, "gate")


def test_bare_names_work_with_a_warning_that_the_node_would_refuse_them(load):
    notices = []
    assert load("gate: 7\n", on_notice=notices.append) == Settings(gate=7)
    assert "the node would refuse it" in notices[0].text


def test_the_simulator_takes_its_own_section_with_the_booleans_of_ros(load):
    text = section("fusion_node", gps_sigma=3) + section("sim_node", reverse="yes")
    assert load(text, defaults=Scenario(), usual_node="sim_node") == Scenario(reverse=True)


def test_every_shipped_file_loads_and_sets_something():
    files = sorted(Path(__file__).parents[2].glob("config/*.yaml"))
    assert files
    for file in files:
        assert load_parameters(Settings(), [file]) != Settings(), file


REAR = {"rear.kind": "gps", "rear.topic": "/rear/fix", "rear.antenna_position": [-0.7, 0, 0.2]}
NAMED = Settings().changed({"inputs": ["rear", "tags"], **REAR, "tags.kind": "pose"})
NESTED = {
    "inputs": "[rear, tags]",
    "rear": "{kind: gps, topic: /rear/fix, antenna_position: [-0.7, 0, 0.2]}",
    "tags": "\n      kind: Pose",
}
WITH_NAMED = {
    "nested": section("/**", **NESTED),
    "flattened": section("/**", inputs="[rear, tags]", **REAR, **{"tags.kind": "pose"}),
    "of a renamed node": section("localiser", **NESTED) + OTHERS,
    "in two sections": section("/**", **REAR)
    + section("fusion_node", inputs="[rear, tags]", tags="{kind: pose}"),
    "bare": "inputs: [rear, tags]\nrear: " + NESTED["rear"] + "\ntags: {kind: pose}\n",
    "as we write it": parameter_file(unusual_values(NAMED)),
}


@pytest.mark.parametrize("form", WITH_NAMED)
def test_named_inputs_are_read_nested_or_flattened(load, form):
    assert load(WITH_NAMED[form]) == NAMED


def test_named_inputs_are_listed_changed_and_left_out_by_assignments(load):
    assert load(WITH_NAMED["nested"], "rear.gps_sigma:=3").of_input("rear").gps_sigma == 3
    assert load(section("/**", **REAR), "inputs:=[rear,tags]", "tags.kind:=pose") == NAMED
    assert load(WITH_NAMED["nested"], "inputs:=[tags]").input_settings == (("tags.kind", "pose"),)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (REAR, "if 'rear' is an input, list it under inputs"),
        ({"inputs": "[rear]"}, "the input rear has no kind"),
        (NESTED | {"tags": "{kind: posse}"}, "tags.kind cannot be 'posse'"),
        (NESTED | {"tags": "{kind: pose, topik: a}"}, "did you mean 'tags.topic'"),
        (NESTED | {"tags": "{kind: pose, pose_sigma: -1}"}, "tags.pose_sigma cannot be"),
    ],
)
def test_a_slip_in_a_named_input_is_refused_with_its_file(load, values, cause):
    with pytest.raises(SettingError, match=f"robot.yaml: .*{cause}"):
        load(section("/**", **values))


def test_another_nodes_nested_parameters_are_ignored_with_a_warning(load):
    notices = []
    assert load(section("/**", **NESTED, follow="{kind: dwb}"), on_notice=notices.append) == NAMED
    assert "not ours: follow.kind" in notices[0].text


def test_a_named_input_has_its_topic_or_else_its_name_and_the_types_of_its_kind():
    rear, tags = named_inputs(NAMED)
    assert (rear.name, rear.source, rear.topic, rear.types) == (
        "rear",
        "gps",
        "/rear/fix",
        TYPES["gps"],
    )
    assert (tags.input_name, tags.topic) == ("tags", "tags")
