"""One short drive, written as each program would write it."""

import math
import re
import struct
from datetime import datetime, timezone
from functools import reduce

import pytest

from kf_fusion import Fix, Imu, Level, Settings, Velocity
from kf_fusion.recordings import Topics, open_recording

G, GEOID, SIGMA, SIGMA_UP = 9.80665, 47.0, 0.5, 0.75
START_MS = 1_752_019_196_000  # four seconds before midnight, on 2025-07-08
BOOT_MS = START_MS - 17_000
SPEED, COURSE = 5.0, math.degrees(math.atan2(3, 4))  # 3 m/s east and 4 m/s north
BEARING, YAW = 30.0, math.radians(60)  # of two antennas: from north, and in ENU

IMU = [
    (START_MS + ms, ms / 8000, -0.25, 9.75, 0.125, -0.0625, ms / 32000) for ms in range(0, 8001, 50)
]
GPS = [
    (START_MS + ms, round(47.5 + ms * 3.6e-8, 7), round(-8.25 + ms * 4e-8, 7), 450 + ms / 1000)
    for ms in range(0, 8001, 500)
]
FIX_AT = {ms: place for ms, *place in GPS}


def read(path, columns=(), offset=0.0, **topics):
    """The readings by type, the warnings, and all that was said."""
    notices, found = [], {}
    settings = Settings(clock_offset=offset)
    with open_recording(path, Topics(**topics), notices.append, settings, columns) as recording:
        for _, reading in recording:
            found.setdefault(type(reading), []).append(reading)
    warnings = [notice.text for notice in notices if notice.level > Level.OK]
    return found, warnings, "\n".join(notice.text for notice in notices)


def assert_is_the_drive(found, zero_ms=0, has_imu=True, sigmas=None, has_velocity=False):
    """`zero_ms` is the Unix time at which the file's clock reads 0."""
    for fix, (ms, *place) in zip(found[Fix], GPS, strict=True):
        assert fix.stamp_ns == pytest.approx((ms - zero_ms) * 10**6, abs=1000)
        assert fix[1:3] == pytest.approx(place[:2], abs=2e-8, rel=0)
        assert (fix.altitude, fix.status) == (pytest.approx(place[2], abs=1e-3), 0)
        variances = fix.covariance and fix.covariance[::4]
        assert variances == (sigmas and pytest.approx([s * s for s in sigmas], rel=1e-3))
    for sample, (ms, *values) in zip(found.get(Imu, []), IMU * has_imu, strict=True):
        assert sample.stamp_ns == pytest.approx((ms - zero_ms) * 10**6, abs=1000)
        assert [*sample.acceleration, *sample.angular_rate] == pytest.approx(values, abs=1e-5)
    velocities = [reading.velocity[:2] for reading in found.get(Velocity, [])]
    assert velocities == [pytest.approx((3, 4), abs=0.01)] * len(GPS) * has_velocity


def table(path, header, rows, separator=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [header, *(separator.join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def seconds(ms):
    return f"{ms // 1000}.{ms % 1000:03}"


def date(ms, form="%Y-%m-%d %H:%M:%S"):
    return f"{datetime.fromtimestamp(ms // 1000, timezone.utc):{form}}.{ms % 1000:03}"


def xyz(*names):
    return ",".join(name.replace("#", axis) for name in names for axis in "xyz")


def frd(x, y, z):
    return x, -y, -z


def plain_imu(path):
    return table(path, "t,ax,ay,az,gx,gy,gz", [(seconds(ms), *row) for ms, *row in IMU])


def plain_gps(path):
    return table(path, "t,lat,lon,alt", [(seconds(ms), *row) for ms, *row in GPS])


def sentence(body):
    return f"${body}*{reduce(lambda total, letter: total ^ ord(letter), body, 0):02X}\r\n"


def nmea(kinds=("GGA", "GST", "RMC")):
    lines = []
    for ms, lat, lon, alt in GPS:
        time, day = date(ms, "%H%M%S"), date(ms, "%d%m%y")[:6]
        place = f"47{(lat - 47) * 60:09.6f},N,008{(-lon - 8) * 60:09.6f},W"
        knots = f"{SPEED * 3600 / 1852:.3f}"
        bodies = {
            "GGA": f"GNGGA,{time},{place},1,12,0.8,{alt - GEOID},M,{GEOID},M,,",
            "GST": f"GPGST,{time},0.1,,,,{SIGMA / 2},{SIGMA},{SIGMA_UP}",
            "RMC": f"GARMC,{time},A,{place},{knots},{COURSE:.2f},{day},,,A",
            "GNS": f"GNGNS,{time},{place},NA,12,0.8,{alt - GEOID},{GEOID},,,V",
            "HDT": f"GPHDT,{BEARING},T",
            "THS": f"GNTHS,{BEARING},A",
            "VTG": f"BDVTG,{COURSE:.2f},T,,M,{knots},N,18.0,K,A",
        }
        lines += (sentence(bodies[kind]) for kind in kinds)
    return "".join(lines).encode()


def rewritten(content, pattern, replacement):
    """NMEA with a change to its sentences, and checksums to match."""
    bodies = re.findall(r"\$(.*)\*", content.decode())
    return "".join(sentence(re.sub(pattern, replacement, body)) for body in bodies).encode()


def gpx(creator="a watch"):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{alt - GEOID}</ele>'
        f"<time>{date(ms + 7_200_000, '%Y-%m-%dT%H:%M:%S')}+02:00</time>"
        f"<geoidheight>{GEOID}</geoidheight></trkpt>\n"
        for ms, lat, lon, alt in GPS
    )
    return (
        f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<gpx version="1.1" creator="{creator}" '
        'xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Zürich</name>'
        f"<trkseg>{points}</trkseg></trk></gpx>"
    ).encode("latin-1")


def pos():
    header = "%  GPST  latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) "
    header += "sdeu(m) sdun(m) age(s) ratio vn(m/s) ve(m/s) vu(m/s) sdvn sdve sdvu"
    rows = (
        f"{date(ms + 18_000, '%Y/%m/%d %H:%M:%S')}  {lat:.9f} {lon:.9f} {alt:.4f}  1  9  "
        f"{SIGMA / 2} {SIGMA} {SIGMA_UP} 0.0 0.0 0.0 0.0 0.0 4.0 3.0 1.0 0.1 0.1 0.1"
        for ms, lat, lon, alt in GPS
    )
    return "\n".join(["% program : RTKPOST", header, *rows, ""]).encode()


def ulog(heading=math.nan):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    gps = "uint64_t time_utc_usec;int32_t lat;int32_t lon;int32_t alt_ellipsoid;float eph;"
    gps += "float epv;float vel_n_m_s;float vel_e_m_s;float heading;uint8_t fix_type;"
    topics = {
        "sensor_combined": "float[3] gyro_rad;float[3] accelerometer_m_s2;",
        "sensor_gps": gps,
        "vehicle_global_position": "double lat;double lon;",
        "vehicle_gps_position": gps,  # declared, and never logged
    }
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += (message("F", f"{n}:uint64_t timestamp;{f}".encode()) for n, f in topics.items())
    parts += (message("A", struct.pack("<BH", 0, i) + n.encode()) for i, n in enumerate(topics))
    for ms, *row in IMU:
        us = (ms - BOOT_MS) * 1000
        if ms in FIX_AT:
            lat, lon, alt = FIX_AT[ms]
            fix = (round(lat * 1e7), round(lon * 1e7), round(alt * 1e3), SIGMA, SIGMA_UP, 4, 3)
            data = struct.pack("<HQQ3i5fB", 1, us, ms * 1000, *fix, heading, 3)
            parts.append(message("D", data))
        parts.append(message("D", struct.pack("<HQ2d", 2, us, 40, 40)))
        parts.append(message("D", struct.pack("<HQ6f", 0, us, *frd(*row[3:]), *frd(*row[:3]))))
    return b"".join(parts)


def dataflash(is_old=False, yaw=0.0):
    fix, sample = "Status,NSats,Lat,Lng,Alt,Spd,GCrs", "GyrX,GyrY,GyrZ,AccX,AccY,AccZ"
    formats = {
        128: ("FMT", "BBnNZ", "Type,Length,Name,Format,Columns"),
        1: ("GPS", "IIBBLLfff", f"T,TimeMS,{fix}")
        if is_old
        else ("GPS", "QBBBLLffff", f"TimeUS,I,{fix},Yaw"),
        2: ("IMU", "IBffffff", f"TimeMS,T,{sample}")
        if is_old
        else ("IMU", "QBffffff", f"TimeUS,I,{sample}"),
        3: ("GPA", "QBff", "TimeUS,I,HAcc,VAcc"),
    }
    codes = str.maketrans({"n": "4s", "N": "16s", "Z": "64s", "L": "i"})
    shapes = {kind: struct.Struct("<" + f[1].translate(codes)) for kind, f in formats.items()}

    def message(kind, *values):
        return bytes((0xA3, 0x95, kind)) + shapes[kind].pack(*values)

    parts = [message(128, k, shapes[k].size + 3, *map(str.encode, f)) for k, f in formats.items()]
    for ms, *row in IMU:
        time = (ms - BOOT_MS, 40) if is_old else ((ms - BOOT_MS) * 1000, 0)
        if ms in FIX_AT:
            lat, lon, alt = FIX_AT[ms]
            place = round(lat * 1e7), round(lon * 1e7), alt
            parts.append(message(1, *time, 3, 9, *place, SPEED, COURSE, *[yaw] * (not is_old)))
            parts += [] if is_old else [message(3, *time, SIGMA, SIGMA_UP)]
        parts += [] if is_old else [message(2, time[0], 1, *[7] * 6)]  # a second IMU
        parts.append(message(2, *time, *frd(*row[3:]), *frd(*row[:3])))
    return b"".join(parts)


def mission_planner(yaw=0):
    """The second receiver is the one in use."""
    lines = [
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns",
        "FMT, 1, 9, GPS, QBBBLLffffB, TimeUS,I,Status,NSats,Lat,Lng,Alt,Spd,GCrs,Yaw,U",
        "FMT, 2, 9, IMU, QBffffff, TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ",
        "FMT, 3, 9, GPA, QBfff, TimeUS,I,HAcc,VAcc,YAcc",
        "FMT, 4, 9, WENC, Qf, TimeUS,Dist0",
        "MSG, 1, ArduRover V4.5.7, with a comma",
        "WENC, 1, 0.5",
    ]
    for ms, *row in IMU:
        us = (ms - BOOT_MS) * 1000
        rows = [("IMU", us, 0, *frd(*row[3:]), *frd(*row[:3])), ("IMU", us, 1, *[7] * 6)]
        if ms in FIX_AT:
            rows += [("GPS", us, 0, 3, 5, 5, 6, 7, 0, 0, 0, 0), ("GPA", us, 0, 9, 9, 0)]
            rows += [("GPS", us, 1, 3, 9, *FIX_AT[ms], SPEED, COURSE, yaw, 1)]
            rows += [("GPA", us, 1, SIGMA, SIGMA_UP, 2)]
        lines += (", ".join(map(str, row)) for row in rows)
    return "\r\n".join([*lines, ""]).encode()


def gnss_logger():
    """The phone's own clock is 3 s off."""
    lines = [
        "# Version: v3.0.6.4 Platform: 14",
        "# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,"
        "UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2",
        "# Gyro,utcTimeMillis,elapsedRealtimeNanos,GyroXRadPerSec,GyroYRadPerSec,GyroZRadPerSec",
        "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,"
        "BearingDegrees,UnixTimeMillis,SpeedAccuracyMps,elapsedRealtimeNanos,VerticalAccuracyMeters",
        "NMEA," + sentence("GPGGA,235956,0500.0,N,00600.0,E,1,9,1,7,M,0,M,,").strip(),
    ]
    for ms, *row in IMU:
        up_ns = (ms - BOOT_MS) * 10**6
        rows = [("UncalAccel", ms + 3000, up_ns, *row[:3]), ("Gyro", ms + 3000, up_ns, *row[3:])]
        for provider in ("FLP", "GPS", "NLP") if ms in FIX_AT else ():
            place = FIX_AT[ms] if provider == "GPS" else (5, 6, 7)
            rows += [("Fix", provider, *place, SPEED, SIGMA, COURSE, ms, "", up_ns, SIGMA_UP)]
        lines += (",".join(map(str, row)) for row in rows)
    return "\n".join([*lines, ""]).encode()


NAV_PVT = (
    "iTOW,year,month,day,hour,min,sec,valid,tAcc,nano,fixType,flags,flags2,numSV,lon,lat,height,"
    "hMSL,hAcc,vAcc,velN,velE,velD,gSpeed,heading,sAcc,headAcc,pDOP"
)


def nav_pvt():
    """Each message's time and fields. The receiver rounds to the nearest second, as u-blox does."""
    for ms, lat, lon, alt in GPS:
        second = (ms + 500) // 1000
        when = datetime.fromtimestamp(second, timezone.utc).timetuple()[:6]
        place = round(lon * 1e7), round(lat * 1e7), round(alt * 1e3), round((alt - GEOID) * 1e3)
        status = 0b111, 20, (ms - second * 1000) * 10**6, 3, 1, 0, 9
        motion = 4000, 3000, -1000, 5000, round(COURSE * 1e5), 100, 9, 120
        yield ms, (ms % 604_800_000, *when, *status, *place, 500, 750, *motion)


def kitti(folder):
    (folder / "oxts/data").mkdir(parents=True)
    samples = [row for row in IMU if row[0] in FIX_AT]
    (folder / "oxts/timestamps.txt").write_text("".join(f"{date(r[0])}000000\n" for r in samples))
    for frame, (ms, *row) in enumerate(samples):
        fields = (*FIX_AT[ms], 9, 9, 9, 4, 3, 9, 9, 1, *row[:3], 9, 9, 9, *row[3:], 9, 9, 9, SIGMA)
        text = " ".join(map(str, (*fields, 0.02, 4, 9, 5, 5, 6)))
        (folder / f"oxts/data/{frame:010}.txt").write_text(text + "\n")
    return samples
