"""u-blox's NavPVT in bags, serialised by rosbags from the message's own fields."""

import numpy as np
import pytest
from drive_files import GPS, NAV_PVT, SIGMA, SIGMA_UP, assert_is_the_drive, nav_pvt, read, table
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from kf_fusion import Fix, Velocity
from kf_fusion.cli.main import main

TYPE = "ublox_msgs/msg/NavPVT"
KINDS = ["uint32", "uint16", *["uint8"] * 6, "uint32", "int32", *["uint8"] * 4, *["int32"] * 4]
KINDS += ["uint32", "uint32", *["int32"] * 5, "uint32", "uint32", "uint16"]
FIELDS = [f"{kind} {name.lower()}" for kind, name in zip(KINDS, NAV_PVT.split(","), strict=True)]
FIELDS += ["uint8[6] reserved1", "int32 head_veh", "int16 mag_dec", "uint16 mag_acc"]
LATENCY_MS = 80


def write(path, messages, more=()):
    is_ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("\n".join([*FIELDS, *more]), TYPE))
    serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8) as bag:
        topic = bag.add_connection("/ublox/navpvt", TYPE, typestore=store)
        for ms, fields in messages:
            message = store.types[TYPE](*fields, np.zeros(6, np.uint8), *[0] * (3 + len(more)))
            bag.write(topic, (ms + LATENCY_MS) * 10**6, serialise(message, TYPE))
    return path


@pytest.mark.parametrize("name", ["ros1.bag", "ros2"])
def test_it_gives_fixes_and_velocity_at_the_receivers_time(tmp_path, name):
    found, warnings, _ = read(write(tmp_path / name, nav_pvt()))
    assert_is_the_drive(found, has_imu=False, sigmas=(SIGMA, SIGMA, SIGMA_UP), has_velocity=True)
    assert found[Velocity][0][1:] == ((3, 4, 1), pytest.approx(np.eye(3).ravel() * 0.01))
    assert not warnings


def test_before_the_first_fix_it_has_its_time_of_arrival_and_no_velocity(tmp_path):
    ms = GPS[0][0] - 1000
    found = read(write(tmp_path / "bag", [(ms, (0, 2015, 10, 18, *[0] * 24)), *nav_pvt()]))[0]
    assert (found[Fix][0].stamp_ns, found[Fix][0].status) == ((ms + LATENCY_MS) * 10**6, -1)
    assert len(found[Velocity]) == len(GPS)


def test_a_fork_with_other_fields_is_not_misread(tmp_path):
    found, (warning,), _ = read(write(tmp_path / "bag", nav_pvt(), ["uint32 stamp"]))
    assert not found
    assert "cannot be decoded" in warning


def test_it_serves_as_a_reference(tmp_path, capsys):
    assert (
        main(["replay", str(write(tmp_path / "bag", nav_pvt())), "--reference=ublox/navpvt"]) == 0
    )
    assert "horizontal error against ublox/navpvt" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "solution"),
    [(0x01, "single"), (0x03, "DGPS"), (0x43, "RTK float"), (0x83, "RTK fixed"), (0x82, "")],
)
def test_its_flags_tell_the_solution_in_a_bag_and_exported(tmp_path, flags, solution):
    rows = [(ms, (*fields[:11], flags, *fields[12:])) for ms, fields in nav_pvt()]
    exported = table(tmp_path / "navpvt.csv", NAV_PVT, [fields for _, fields in rows])
    for path in (write(tmp_path / "bag", rows), exported):
        assert {fix.solution for fix in read(path)[0][Fix]} == {solution}
