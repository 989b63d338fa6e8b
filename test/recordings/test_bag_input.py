"""Bags of every format, whole and damaged, written by other libraries than our readers."""

import random
import shutil
import sqlite3
from contextlib import closing, suppress

import pytest
from mcap import writer as mcap
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader

from kf_fusion import Fix, Imu, Level
from kf_fusion.recordings import RecordingError, open_recording, write_recording
from kf_fusion.recordings.bags.definitions import typestore
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire import cdr, messages

STREAM = list(simulate(Scenario(duration=20, gps_latency=0.123)))
TOPICS = {
    Imu: ("/imu/data", "sensor_msgs/msg/Imu", cdr.encode_imu),
    Fix: ("/fix", "sensor_msgs/msg/NavSatFix", cdr.encode_fix),
}
BY_TOPIC = sorted(STREAM, key=lambda item: type(item[1]).__name__)


def read(path):
    notices = []
    with open_recording(path, on_notice=notices.append) as recording:
        found = list(recording)
    return found, " ".join(notice.text for notice in notices if notice.level > Level.OK)


def write_ros2(path, stream=STREAM, plugin="SQLITE3", compression="NONE"):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[plugin])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        links = {k: writer.add_connection(*t[:2], typestore=typestore()) for k, t in TOPICS.items()}
        for arrival_ns, reading in stream:
            writer.write(links[type(reading)], arrival_ns, TOPICS[type(reading)][2](reading))


def write_mcap(path, stream=STREAM, compression="NONE", **options):
    with path.open("wb") as file:
        writer = mcap.Writer(file, 20_000, mcap.CompressionType[compression], **options)
        writer.start("ros2")
        channels = {
            kind: writer.register_channel(
                topic, "cdr", writer.register_schema(name, "ros2msg", b"")
            )
            for kind, (topic, name, _) in TOPICS.items()
        }
        for arrival_ns, reading in stream:
            data = TOPICS[type(reading)][2](reading)
            writer.add_message(channels[type(reading)], arrival_ns, data, 0)
        writer.finish()


def write_ros1(path, stream=STREAM, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        store = typestore(is_ros1=True)
        links = {k: writer.add_connection(*t[:2], typestore=store) for k, t in TOPICS.items()}
        for arrival_ns, reading in stream:
            _, name, encode = TOPICS[type(reading)]
            data = typestore().cdr_to_ros1(encode(reading), name)
            writer.write(links[type(reading)], arrival_ns, data)


WRITERS = {
    "sqlite3": write_ros2,
    "zstd file": lambda path: write_ros2(path, compression="FILE"),
    "zstd messages": lambda path: write_ros2(path, compression="MESSAGE"),
    "mcap folder": lambda path: write_ros2(path, plugin="MCAP", compression="STORAGE"),
    "mcap": write_mcap,
    "mcap lz4": lambda path: write_mcap(path, compression="LZ4"),
    "mcap zstd": lambda path: write_mcap(path, compression="ZSTD"),
    "mcap unchunked": lambda path: write_mcap(path, use_chunking=False),
    "mcap unindexed": lambda path: write_mcap(path, index_types=mcap.IndexType.NONE),
    "mcap topic by topic": lambda path: write_mcap(path, BY_TOPIC),
    "ros1": write_ros1,
    "ros1 bz2": lambda path: write_ros1(path, compression="BZ2"),
    "ros1 lz4": lambda path: write_ros1(path, compression="LZ4"),
    "ros1 topic by topic": lambda path: write_ros1(path, BY_TOPIC),
}


def storage_file(path):
    return next(path.glob("*.db3*")) if path.is_dir() else path


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_readings_in_order_of_arrival(tmp_path, form):
    WRITERS[form](tmp_path / "drive")
    found, warnings = read(tmp_path / "drive")
    assert found == STREAM
    assert "damaged" not in warnings


@pytest.mark.parametrize(
    "form", ["sqlite3", "mcap", "mcap zstd", "mcap unchunked", "ros1", "ros1 lz4", "zstd file"]
)
def test_a_recording_cut_off_gives_its_start_with_a_warning(tmp_path, form):
    WRITERS[form](tmp_path / "drive")
    file = storage_file(tmp_path / "drive")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10 + 7])
    found, warnings = read(tmp_path / "drive")
    assert len(found) > len(STREAM) * (0.4 if form == "zstd file" else 0.55)
    assert found == STREAM[: len(found)]
    assert "cut off" in warnings


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "mcap zstd", "ros1", "ros1 lz4"])
def test_damage_anywhere_gives_readings_or_a_refusal_but_no_crash(tmp_path, form):
    WRITERS[form](tmp_path / "drive")
    file, chance, survived = storage_file(tmp_path / "drive"), random.Random(0), 0
    whole = file.read_bytes()[:70_000]
    for _ in range(60):
        at = int(len(whole) * chance.random() ** 4)
        file.write_bytes(whole[:at] + chance.randbytes(8) + whole[at + 8 :])
        with suppress(RecordingError):
            survived += bool(read(tmp_path / "drive")[0])
    assert survived > 20


def test_messages_left_in_a_write_ahead_log_are_read_and_the_bag_is_untouched(tmp_path):
    write_ros2(tmp_path / "live", STREAM[:500])
    with closing(sqlite3.connect(tmp_path / "live/live.db3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany(
            "INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)",
            [(1 + isinstance(r, Fix), t, TOPICS[type(r)][2](r)) for t, r in STREAM[500:]],
        )
        database.commit()
        killed = shutil.copytree(tmp_path / "live", tmp_path / "killed?#")
    (killed / "metadata.yaml").unlink()
    before = {file: file.read_bytes() for file in killed.iterdir()}
    found, warnings = read(killed)
    assert found == STREAM
    assert "no readable metadata.yaml" in warnings
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


def test_a_split_bag_is_read_in_order_though_its_last_file_is_empty(tmp_path):
    for part in range(11):
        write_mcap(tmp_path / f"drive_{part}.mcap", STREAM[part * 200 : part * 200 + 200])
    (tmp_path / "drive_11.mcap").touch()
    found, warnings = read(tmp_path)
    assert found == STREAM
    assert "drive_11.mcap is empty" in warnings


def test_a_file_that_the_metadata_lists_but_is_lost_is_named(tmp_path):
    write_mcap(tmp_path / "b_0.mcap")
    listing = "rosbag2_bagfile_information:\n  relative_file_paths: [b/b_0.mcap, b/b_1.mcap]\n"
    (tmp_path / "metadata.yaml").write_text(listing)
    assert read(tmp_path) == (STREAM, f"{tmp_path} lacks b_1.mcap: reading the rest")


def test_big_endian_messages_fall_back_on_the_general_decoder(tmp_path, monkeypatch):
    topic, name, encode = TOPICS[Imu]

    def big_endian(sample):
        message = typestore().deserialize_cdr(encode(sample), name)
        return bytes(typestore().serialize_cdr(message, name, little_endian=False))

    monkeypatch.setitem(TOPICS, Imu, (topic, name, big_endian))
    write_ros2(tmp_path / "drive", STREAM[:100])
    assert read(tmp_path / "drive") == (STREAM[:100], "")


@pytest.mark.parametrize("name", ["drive", "drive.mcap", "drive.db3"])
def test_a_written_bag_holds_every_kind_of_reading(tmp_path, name):
    extras = {"gps_velocity": True, "wheel_rate": 10, "mounting_in_tf": True}
    stream = list(simulate(Scenario(duration=2, antenna_position=(1, 2, 3), **extras)))
    write_recording(tmp_path / name, stream)
    assert len({type(reading) for _, reading in stream}) == 5
    assert read(tmp_path / name)[0] == stream
    assert [file.name for file in tmp_path.iterdir()] == [name]


def test_a_folder_with_anything_in_it_is_never_replaced(tmp_path):
    (tmp_path / "precious.db3").touch()
    with pytest.raises(RecordingError, match="already exists"):
        write_recording(tmp_path, STREAM)


def test_an_empty_folder_is_filled_where_it_stands(tmp_path):
    inode = tmp_path.stat().st_ino
    write_recording(tmp_path, STREAM)
    assert read(tmp_path) == (STREAM, "")
    assert (tmp_path.stat().st_ino, len(list(tmp_path.iterdir()))) == (inode, 2)


def test_a_real_ros1_bag_reads_as_rosbags_reads_it(shared_data):
    path = shared_data / "bags/ros1_husky/test1.bag"
    converters = {k: f for s in ("gps", "imu", "wheel") for k, f in messages.CONVERTERS[s].items()}
    with AnyReader([path]) as reader:
        expected = [
            (arrival_ns, converters[link.msgtype](reader.deserialize(data, link.msgtype)))
            for link, arrival_ns, data in reader.messages()
        ]
    assert read(path) == (expected, "")


def test_a_real_db3_cut_before_the_pages_that_index_it_still_gives_its_start(shared_data, tmp_path):
    path = next((shared_data / "bags/ros2_erp42_rtk").glob("*.db3"))
    (tmp_path / "cut.db3").write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    whole, found = read(path)[0], read(tmp_path / "cut.db3")[0]
    assert len(found) > 0.3 * len(whole)
    assert found[:-5] == whole[: len(found) - 5]  # the recorder wrote the last few out of order


def test_every_real_format_is_refused_only_for_lack_of_gps(shared_data):
    bags = sorted((shared_data / "bags/formats").iterdir())
    assert len(bags) >= 11
    for bag in bags:
        with pytest.raises(RecordingError, match=r"no sensor_msgs/NavSatFix.*: /\S+ \(\w+/msg/"):
            read(bag)
