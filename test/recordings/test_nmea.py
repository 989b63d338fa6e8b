"""NMEA as receivers and serial ports really give it."""

import math

import drive_files as files
import pytest
from drive_files import GPS, SIGMA, SIGMA_UP, START_MS, assert_is_the_drive, read

from kf_fusion import Fix, Heading, Velocity

DRIVE = {"has_imu": False, "sigmas": (SIGMA, SIGMA / 2, SIGMA_UP), "has_velocity": True}


def test_nmea_among_binary_messages_and_garbled_lines(log):
    noisy = files.nmea().replace(b"\r\n", b"\r\n\xb5\x62\x01\x07\x00\x02")
    found, (warning,), _ = read(log(b"7.0,M,,*4F\r\n$GNGGA,235955.00,4730.0" + noisy))
    assert_is_the_drive(found, **DRIVE)
    assert "bad sentences: 1" in warning


def test_nmea_without_rmc_is_on_the_time_of_day_past_midnight(log):
    found, _, said = read(log(files.nmea(("GGA", "VTG"))))
    midnight_ms = START_MS - START_MS % 86_400_000
    assert_is_the_drive(found, midnight_ms, False, (1.6, 1.6, 3.2), has_velocity=True)
    assert "time of day" in said


def test_nmea_fixes_before_the_first_date_get_theirs_from_it(log):
    lines = files.nmea(("GGA", "RMC")).splitlines(keepends=True)
    late = b"".join(line for at, line in enumerate(lines) if b"GGA" in line or at > 24)
    assert [fix.stamp_ns // 10**6 for fix in read(log(late))[0][Fix]] == [row[0] for row in GPS]


def course_at(second):
    return 40 * math.sin(second / 3) + 90


def slalom(order):
    """At 10 m/s along the equator, with a fix a second."""
    lines, north, east = [], 1000.0, 1000.0
    for second in range(40):
        course, place = course_at(second), f"00{north / 1852:010.7f},N,000{east / 1852:010.7f},E"
        bodies = {
            "GGA": f"1200{second:02},{place},1,9,1.0,5.0,M,1.0,M,,",
            "ZDA": f"1200{second:02},08,07,2025,00,00",
            "VTG": f"{course:.2f},T,,M,19.438,N,36.0,K,A",
            "HDT": f"{course + 90:.2f},T",  # the antennas are side by side
        }
        lines += (files.sentence(f"GP{kind},{bodies[kind]}") for kind in order.split())
        for tenth in range(10):
            way = math.radians(course_at(second + (tenth + 0.5) / 10))
            north, east = north + math.cos(way), east + math.sin(way)
    return lines


@pytest.mark.parametrize("missed", range(4))
@pytest.mark.parametrize(
    "order", ["VTG HDT GGA ZDA", "GGA ZDA VTG HDT", "GGA VTG HDT ZDA", "VTG GGA ZDA HDT"]
)
def test_a_sentence_with_no_time_goes_to_its_own_fix_wherever_the_log_starts(log, order, missed):
    found = read(log("".join(slalom(order)[missed:]).encode()))[0]
    assert min(len(found[Velocity]), len(found[Heading])) >= 39
    for stamp_ns, (east, north, _), _ in found[Velocity]:
        course = course_at(stamp_ns // 10**9 % 60)
        assert math.degrees(math.atan2(east, north)) == pytest.approx(course, abs=0.01)
    for stamp_ns, yaw, _ in found[Heading]:
        assert math.degrees(yaw) == pytest.approx(-course_at(stamp_ns // 10**9 % 60), abs=0.01)


def test_on_a_straight_course_the_start_of_the_log_tells_the_order(log):
    for order in (("VTG", "GGA"), ("GGA", "VTG")):
        assert len(read(log(files.nmea(order)))[0][Velocity]) == len(GPS)


def test_gns_serves_for_gga(log):
    found, warnings, _ = read(log(files.nmea(("GNS", "GST", "RMC"))))
    assert_is_the_drive(found, **DRIVE)
    assert not warnings


@pytest.mark.parametrize(("mode", "status", "sigma"), [("AR", 0, 0.024), ("EN", -1, 1.6)])
def test_the_best_of_gnss_modes_counts(log, mode, status, sigma):
    fix = read(log(files.rewritten(files.nmea(["GNS"]), ",NA,", f",{mode},")))[0][Fix][0]
    assert (fix.status, fix.covariance[0]) == (status, pytest.approx(sigma**2))


def test_gga_with_a_wrong_checksum_throughout_counts_where_rmc_bears_it_out(log):
    content = files.nmea().replace(b"GNGGA", b"GPGGA")
    found, (warning,), _ = read(log(content))
    assert_is_the_drive(found, **DRIVE)
    assert "wrong checksum on every GGA" in warning
    fixes = read(log(content.replace(b"W,1,12", b"E,1,12")))[0][Fix]
    assert [fix.longitude for fix in fixes] == pytest.approx([row[2] for row in GPS])
    assert all(math.isnan(fix.altitude) for fix in fixes)


def test_one_gga_with_a_wrong_checksum_does_not_count(log):
    found, (warning,), _ = read(log(files.nmea().replace(b",405.0,", b",905.0,")))
    assert [math.isnan(fix.altitude) for fix in found[Fix]].count(True) == 1
    assert "bad sentences: 1" in warning


def test_a_heading_that_is_void_or_in_a_makers_sentence_is_not_read(log):
    void = files.rewritten(files.nmea(("GGA", "THS")), "(THS.*),A", r"\1,V")
    assert Heading not in read(log(void))[0]
    own = files.rewritten(files.nmea(("GGA", "HDT")), "GPHDT", "PASHR,235956.00")
    assert "has heading in PASHR, which is not read" in read(log(own))[2]
