"""The command line on what rosdep installs, which leaves out the packages that only pip has."""

import sqlite3
import subprocess
import sys
import sysconfig
from contextlib import closing

import pytest

from kf_fusion.cli.installing import install_command
from kf_fusion.cli.main import main

WITHOUT_PIP_PACKAGES = """
import sys
sys.modules.update(dict.fromkeys(("rosbags", "apsw", "lz4", "backports")))
from kf_fusion.cli.main import main
sys.exit(main())
"""


def bare(*arguments):
    command = [sys.executable, "-c", WITHOUT_PIP_PACKAGES, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_what_needs_rosbags_is_refused_with_the_command_and_the_rest_works(tmp_path):
    short = ("-p", "duration:=3")
    assert bare("--help").returncode == 0
    assert bare("simulate", "--csv", "--out", tmp_path / "csv", *short).returncode == 0
    refused = bare("simulate", "--out", tmp_path / "bag", *short)
    assert refused.returncode == 1
    assert refused.stderr.splitlines() == [
        f"error: this needs the Python package rosbags: {install_command('rosbags')}"
    ]


@pytest.mark.parametrize(
    ("in_venv", "is_managed", "overrides"),
    [(True, True, False), (False, True, True), (False, False, False)],
    ids=["venv", "ubuntu_24_04", "ubuntu_22_04"],
)
def test_pep_668_is_overridden_only_where_it_holds(
    monkeypatch, tmp_path, in_venv, is_managed, overrides
):
    monkeypatch.setattr(sys, "base_prefix", "/usr" if in_venv else sys.prefix)
    monkeypatch.setattr(sysconfig, "get_path", lambda _: tmp_path)
    if is_managed:
        (tmp_path / "EXTERNALLY-MANAGED").touch()
    assert ("--user --break-system-packages" in install_command("lz4")) == overrides


def test_a_db3_knows_itself_by_its_own_name(tmp_path):
    pytest.importorskip("rosbags")
    bag = tmp_path / "drive.1.db3"
    assert main(["simulate", "--out", str(bag), "-p", "duration:=1"]) == 0
    with closing(sqlite3.connect(bag)) as database:
        (metadata,) = database.execute("SELECT metadata FROM metadata").fetchone()
    assert {word for word in metadata.split() if "db3" in word} == {bag.name}
    assert list(tmp_path.iterdir()) == [bag]
