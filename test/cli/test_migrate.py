"""kf_fusion migrate, on set-ups in the shapes that robot_localization and Nav2 teach."""

import json
import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from kf_fusion import Settings
from kf_fusion.cli.main import main
from kf_fusion.recordings.parameters import load_parameters

STATES = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz")
STATES += ("vroll", "vpitch", "vyaw", "ax", "ay", "az")


def sensor(key, topic, fused):
    flags = [state in fused.split() for state in STATES]
    return {key: topic, f"{key}_config": flags, f"{key}_queue_size": 5, f"{key}_relative": False}


def ekf(world, **more):
    noise = {"process_noise_covariance": [1e-3] * 225, "use_control": False}
    return {"frequency": 25, "world_frame": world, "debug": False, **noise, **more}


WHEELS = sensor("odom0", "rover/wheel_odom", "vx vy vyaw")
IMU = sensor("imu0", "/xsens/data", "roll pitch vroll vpitch vyaw ax ay az")
FIXES = sensor("odom1", "odometry/gps", "x y")
NAVSAT = {"frequency": 10.0, "delay": 2.0, "yaw_offset": 1.57, "magnetic_declination_radians": 0.1}
DATUM = {"wait_for_datum": True, "datum": [46.5, 6.6, 1.2]}
DUAL = {
    "local_ekf": ekf("odom", **WHEELS, **IMU, transform_time_offset=0.0),
    "global_ekf": ekf("map", **WHEELS, **FIXES, **IMU, transform_time_offset=0.0),
    "navsat_transform": NAVSAT | DATUM,
}
FLAT = {"two_d_mode": True, "base_link_frame": "base_footprint", "transform_time_offset": 0.2}
YAW_ONLY = sensor("odom0", "odom", "vx vy vz vyaw") | sensor("imu0", "imu", "yaw")
NAV2 = {
    "local_ekf": ekf("odom", **FLAT, **YAW_ONLY),
    "global_ekf": ekf("map", **FLAT, **YAW_ONLY, **FIXES),
    "navsat_transform": NAVSAT | DATUM | {"wait_for_datum": False, "zero_altitude": True},
    "amcl": {"transform_tolerance": 1.0, "max_particles": 500, "min_particles": 50},
}


def write(name, nodes):
    sections = {node: {"ros__parameters": values} for node, values in nodes.items()}
    # By way of JSON, or PyYAML would write a list that is used twice as an alias.
    Path(name).write_text(yaml.dump(json.loads(json.dumps(sections))))
    return name


@pytest.fixture
def migrate(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def migrate(*files, out="ours.yaml"):
        assert main(["migrate", *files, "--out", out]) == 0
        said, notices = capsys.readouterr().out, []
        (line,) = (line for line in said.splitlines() if line.startswith("  ros2 launch"))
        settings = load_parameters(Settings(), [out], on_notice=notices.append)
        assert not notices
        launch = dict(word.split(":=") for word in shlex.split(line)[4:])
        return SimpleNamespace(said=said, settings=settings, launch=launch)

    return migrate


def test_two_filters_and_navsat_transform_become_one_node(migrate):
    result = migrate(write("ekf.yaml", DUAL))
    assert result.settings == Settings(output_rate=25, datum=(46.5, 6.6), tf_mode="both")
    assert result.launch == {
        "params_file": "ours.yaml",
        "fix_topic": "gps/fix",
        "imu_topic": "/xsens/data",
        "wheel_topic": "rover/wheel_odom",
    }
    assert "third number of datum was a heading" in result.said


def test_nav2s_shape_is_planar_and_keeps_no_datum_that_was_not_in_use(migrate):
    result = migrate(write("nav2.yaml", NAV2))
    flat = {"planar": True, "base_frame": "base_footprint", "transform_tolerance": 0.2}
    assert result.settings == Settings(output_rate=25, tf_mode="both", **flat)
    assert (result.launch["imu_topic"], result.launch["wheel_topic"]) == ("imu", "odom")
    assert "datum: it had no effect" in result.said
    assert "left as they are: /amcl" in result.said


def test_every_setting_is_converted_or_listed_with_a_reason(migrate):
    said = migrate(write("ekf.yaml", DUAL)).said
    for node, values in DUAL.items():
        listing = "".join(part for part in said.split("\n\n") if f" from {node}:" in part)
        assert all(re.search(rf"\b{name}\b", listing) for name in values)
    assert "not known" not in said


def links_of(result):
    """What the node will put on /tf, as docs/node.md has it."""
    ours = result.settings
    to_odom, to_base = f"{ours.map_frame} {ours.odom_frame}", f"{ours.odom_frame} {ours.base_frame}"
    links = {
        "none": set(),
        "map_to_odom": {to_odom},
        "map_to_base": {f"{ours.map_frame} {ours.base_frame}"},
        "both": {to_odom, to_base} if ours.gps or "pose_topic" in result.launch else {to_base},
    }
    return links[ours.tf_mode]


LOCAL, GLOBAL = ekf("odom", **WHEELS, **IMU), ekf("map", **WHEELS, **FIXES, **IMU)
TAGS = sensor("pose0", "tags/pose", "x y yaw")
# The nodes, the links that ours must publish, and the node that must stay for the rest.
TREES = {
    "odometry alone": ({"a": LOCAL}, {"odom base_link"}, ""),
    "GPS in odom": ({"a": LOCAL | FIXES, "navsat": NAVSAT}, {"odom base_link"}, ""),
    "GPS in odom, silent": ({"a": LOCAL | FIXES | {"publish_tf": False}}, set(), ""),
    "a map pose in odom": ({"a": LOCAL | TAGS}, {"odom base_link"}, ""),
    "a map pose, and no GPS": (
        {"a": LOCAL, "b": ekf("map", **WHEELS, **TAGS)},
        {"map odom", "odom base_link"},
        "",
    ),
    "a map pose in a silent filter": (
        {"a": LOCAL, "b": ekf("map", **TAGS, publish_tf=False)},
        set(),
        "a",
    ),
    "GPS that is not fused": ({"a": LOCAL, "navsat": NAVSAT}, set(), "a"),
    "a silent map filter": ({"a": LOCAL, "b": GLOBAL | {"publish_tf": False}}, set(), "a"),
    "a silent odom filter": ({"a": LOCAL | {"publish_tf": False}, "b": GLOBAL}, {"map odom"}, ""),
    "the map is called world": (
        {"a": GLOBAL | {"map_frame": "/world", "world_frame": "world"}},
        {"world odom"},
        "",
    ),
    "the map is called odom": (
        {"a": GLOBAL | {"map_frame": "odom", "odom_frame": "wheels", "world_frame": "odom"}},
        {"odom wheels"},
        "",
    ),
    "frames that are shared": (
        {"/**": {"two_d_mode": True, "odom_frame": "o"}, "b": GLOBAL, "navsat": NAVSAT},
        {"map o"},
        "",
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_no_link_is_added_to_tf_and_none_is_lost(migrate, name):
    nodes, links, kept = TREES[name]
    result = migrate(write("ekf.yaml", nodes))
    assert links_of(result) == links
    assert "".join(re.findall(r"Keep launching (\w+)", result.said)) == kept
    assert not kept or not re.search(rf"Stop launching.*\b{kept}\b", result.said)


@pytest.mark.parametrize(("more", "frame"), [(FIXES, "map_frame"), ({}, "odom_frame")])
def test_a_world_frame_of_its_own_stays_the_frame_of_the_pose(migrate, more, frame):
    values = LOCAL | more | {"map_frame": "map", "odom_frame": "odom", "world_frame": "world"}
    result = migrate(write("ekf.yaml", {"ekf": values}))
    assert (getattr(result.settings, frame), result.settings.tf_mode) == ("world", "none")
    assert f"GUESS: {frame}: world" in result.said


@pytest.mark.parametrize(
    ("world", "topic", "fused", "more", "argument"),
    [
        ("odom", "odom_enu", "x y z vx vy", {}, "pose_topic"),
        ("map", "vectornav/odom", "x y z vx vy", {}, "pose_topic"),
        ("odom", "vectornav/odom", "x y z vx vy", {}, "external_topic"),
        ("map", "odom_enu", "x y", {"odom0_differential": True}, "external_topic"),
        ("map", "odom", "x y vx", {}, "wheel_topic"),
        ("odom", "base/odom", "vx vyaw", {}, "wheel_topic"),
    ],
)
def test_an_absolute_pose_is_not_taken_for_wheels(migrate, world, topic, fused, more, argument):
    result = migrate(write("ekf.yaml", {"ekf": ekf(world, **sensor("odom0", topic, fused) | more)}))
    assert next((name for name, value in result.launch.items() if value == topic), None) == argument
    assert f"GUESS: {topic} is taken for" in result.said


def test_two_filters_of_one_name_in_two_files_stay_two(migrate):
    files = {"a.yaml": LOCAL, "b.yaml": GLOBAL, "c.yaml": NAVSAT}
    result = migrate(*(write(name, {"/**": values}) for name, values in files.items()))
    assert result.settings == Settings(output_rate=25, tf_mode="both")
    assert "GUESS: ** in b.yaml is taken for a node of its own" in result.said


def test_values_that_are_replaced_misplaced_or_not_yet_filled_in_are_named(migrate):
    text = Path(write("a.yaml", {"ekf": LOCAL | {"publish_tf": "$(var tf)"}})).read_text()
    Path("a.yaml").write_text(text + "    debug: true\n  two_d_mode: true\n")
    unused = sensor("odom3", "zed/odom", "vx") | sensor("pose0", "slam", "")
    said = migrate("a.yaml", write("b.yaml", {"ekf": {"frequency": 40} | unused})).said
    assert "GUESS: publish_tf of ekf is taken at its default" in said
    assert "two_d_mode: it is not under ros__parameters" in said
    assert "debug: it is given twice" in said
    assert "frequency: its first value is replaced in b.yaml" in said
    assert "never reads it without odom1" in said
    assert "pose0 (slam): its config fuses nothing" in said


def test_a_receivers_own_imu_is_an_imu_whatever_was_fused_of_it(migrate):
    values = ekf("odom", **sensor("imu0", "gnss/imu/data", "roll pitch yaw"))
    assert migrate(write("ekf.yaml", {"ekf": values})).launch["imu_topic"] == "gnss/imu/data"


def test_one_filter_in_a_namespace_with_navsat_in_another_file(migrate):
    sensors = sensor("odom2", "zed/odom", "vx") | sensor("imu1", "compass", "yaw")
    sensors |= sensor("twist0", "ublox/fix_velocity", "vx vy") | WHEELS | IMU | FIXES
    values = ekf("map", **sensors, frequency=-5, smooth_lagged_data=True, history_length=4)
    nodes = {"/rover/ekf": values, "/**": {"use_sim_time": True}}
    result = migrate(write("a.yaml", nodes), write("b.yaml", {"navsat": NAVSAT | DATUM}))
    assert result.settings == Settings(max_delay=4, datum=(46.5, 6.6), tf_mode="map_to_odom")
    assert result.launch["namespace"] == "/rover"
    assert result.launch["velocity_topic"] == "ublox/fix_velocity"
    assert "use_sim_time: true" in Path("ours.yaml").read_text()
    assert "imu1 (compass): there is one IMU input" in result.said
    assert result.launch["external_topic"] == "zed/odom"
    assert "frequency: output_rate cannot be" in result.said


def test_a_second_antenna_and_slam_get_their_inputs(migrate):
    sensors = sensor("imu1", "ublox/navheading", "yaw") | sensor("pose0", "slam/pose", "x y yaw")
    sensors |= sensor("pose1", "amcl_pose", "x y yaw") | IMU | FIXES
    result = migrate(write("ekf.yaml", {"ekf": ekf("map", **sensors)}))
    assert result.launch["heading_topic"] == "ublox/navheading"
    assert result.launch["external_topic"] == "slam/pose"
    assert result.launch["imu_topic"] == "/xsens/data"
    assert result.launch["pose_topic"] == "amcl_pose"
    assert "learnt against GPS" in result.said
    assert "heading_offset" in result.said


def test_further_sensors_of_a_kind_become_named_inputs_and_each_topic_is_fused_once(migrate):
    shared = WHEELS | sensor("odom1", "rear/wheel_odom", "vx") | sensor("twist0", "dvl", "vx vy vz")
    local = shared | sensor("twist1", "flow", "vx vy") | sensor("twist2", "cmd_vel", "vx")
    placed = shared | TAGS | sensor("pose1", "uwb", "x y") | sensor("pose2", "depth", "z")
    placed |= sensor("twist1", "radar", "vx vy vz") | sensor("twist2", "gyro", "vyaw")
    result = migrate(write("ekf.yaml", {"a": ekf("odom", **local), "b": ekf("map", **placed)}))
    standard = [result.launch[f"{kind}_topic"] for kind in ("wheel", "twist", "pose")]
    assert standard == ["rover/wheel_odom", "dvl", "tags/pose"]
    assert sorted(result.settings.named_inputs()) == [
        ("odom1", "wheel", "rear/wheel_odom"),
        ("pose1", "pose", "uwb"),
        ("twist1", "twist", "radar"),
        ("twist1_2", "twist", "flow"),
    ]
    assert (result.settings.gps, result.settings.output_rate) == (False, 25)
    for line in (
        "(cmd_vel): a command is no measurement",
        "(depth): a pose is fused only with its x and y",
        "(gyro): of a twist only the linear velocity",
        "Every axis of twist1 is fused",
        "tf_broadcast: false",
    ):
        assert line in result.said
    assert "keep robot_localization" not in result.said


def test_sensors_past_the_limit_of_named_inputs_are_dropped_by_name(migrate):
    values = {k: v for n in range(18) for k, v in sensor(f"pose{n}", f"tag_{n}", "x y").items()}
    result = migrate(write("ekf.yaml", {"ekf": ekf("map", **values)}))
    assert len(result.settings.inputs) == 16
    assert result.said.count("there are at most 16 named inputs") == 1


@pytest.mark.parametrize(
    ("values", "utm"),
    [
        ({"broadcast_utm_transform": True, "broadcast_cartesian_transform": False}, True),
        ({"broadcast_cartesian_transform": True}, True),
        ({"broadcast_cartesian_transform": True, "use_local_cartesian": True}, False),
        ({"broadcast_utm_transform": False}, False),
    ],
)
def test_a_utm_frame_is_kept(migrate, values, utm):
    assert migrate(write("ekf.yaml", {"a": GLOBAL, "navsat": NAVSAT | values})).settings.utm == utm


def test_a_ros_1_file_is_converted_too(migrate):
    Path("old.yaml").write_text(yaml.dump(ekf("map", **IMU, publish_tf=False)))
    result = migrate("old.yaml")
    assert result.settings == Settings(output_rate=25, tf_mode="none", gps=False)
    assert "No GPS is set up here" in result.said


def test_the_users_text_stays_text(migrate, capsys):
    odd = "a; touch b $(c)\n    gate: 2\u2028    gate: 3"
    values = ekf("map", **sensor("imu0", odd, "ax"), odom_frame=odd, **{odd: 1})
    result = migrate(write("ekf.yaml", {odd: values}), out="my robot; $x.yaml")
    assert result.settings == Settings(output_rate=25, tf_mode="map_to_odom", gps=False)
    assert result.launch == {"params_file": "my robot; $x.yaml", "fix_topic": "gps/fix"}
    assert main(["migrate", "ekf.yaml"]) == 0
    printed = yaml.safe_load(capsys.readouterr().out)
    ours = {"output_rate": 25, "tf_mode": "map_to_odom", "gps": False}
    assert printed == {"/**": {"ros__parameters": ours}}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("migrate mine.yaml", "sets up no ekf_node"),
        ("migrate ekf.yaml --out ekf.yaml", "is an input"),
        ("replay . --config ekf.yaml", "kf_fusion migrate ekf.yaml"),
        ("replay . --config nav2.yaml", "kf_fusion migrate nav2.yaml"),
        ("replay . --config wild.yaml", "kf_fusion migrate wild.yaml"),
    ],
)
def test_refusals(migrate, capsys, arguments, cause):
    write("mine.yaml", {"/**": {"gate": 5}})
    write("wild.yaml", {"/**": DUAL["global_ekf"] | {"map_frame": "map"}})
    write("nav2.yaml", NAV2)
    before = Path(write("ekf.yaml", DUAL)).read_text()
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert Path("ekf.yaml").read_text() == before


def test_our_parameters_may_share_a_file_with_a_filter_that_is_kept(migrate):
    write("both.yaml", {"local_ekf": DUAL["local_ekf"], "fusion_node": {"gate": 5}})
    assert load_parameters(Settings(), ["both.yaml"]).gate == 5
