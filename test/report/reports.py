"""Making a report, and reading one back."""

import json
from base64 import b64decode
from html.parser import HTMLParser

import numpy as np

from kf_fusion import WheelSpeed
from kf_fusion.cli.main import main
from kf_fusion.recordings import write_recording
from kf_fusion.sim import Scenario, simulate

# Two fixes are thrown off, the wheels spin, and then GPS is lost for a while.
FAULTY = Scenario(
    duration=70, imu_rate=25, rest_time=3, gps_sigma=0.1, wheel_rate=10, outages=(52, 62)
)
THROWN_S, THROWN_DEGREES, SPIN_S = (20.0, 24.0), 0.0005, (35, 42)


def faulty_readings():
    for arrival_ns, reading in simulate(FAULTY):
        t = (arrival_ns - FAULTY.start_ns) / 1e9
        if isinstance(reading, WheelSpeed) and SPIN_S[0] <= t < SPIN_S[1]:
            reading = reading._replace(speed=reading.speed * 2)
        elif hasattr(reading, "latitude") and round(t, 2) in THROWN_S:
            reading = reading._replace(latitude=reading.latitude + THROWN_DEGREES)
        yield arrival_ns, reading


def report_of(recording, *options, readings=None):
    """Replays it, having written it if `readings` are given."""
    if readings is not None:
        write_recording(recording, readings)
    path = recording.with_name("report.html")
    assert main(["replay", str(recording), "--report", str(path), *options]) == 0
    return Report(path)


def unpacked(curves):
    return {
        name: offset + np.frombuffer(b64decode(text), "<f4").astype(float)
        for name, (offset, text) in zip(
            ["t", *curves["names"]], [curves["t"], *curves["columns"]], strict=True
        )
    }


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.text = path, [], ""
        self.titles = []  # of each plot: its section's, its group's and its own
        self._headings, self._open = {}, None
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._open = dict(attributes).get("id", tag)

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open == "data":
            self.data = json.loads(data)
        elif self._open not in ("script", "style"):
            self.text += data
            self._headings[self._open] = data.strip()
            if self.tags[-2:] == ["figcaption", "span"] and self._open:
                self.titles.append((self._headings["h2"], self._headings["h3"], data))

    def plots(self, section, group):
        """By title."""
        return {
            title[2]: unpacked(plot)
            for title, plot in zip(self.titles, self.data["plots"], strict=True)
            if title[:2] == (section, group)
        }

    def plot(self, section, group, word=""):
        """The first whose title has the word."""
        return next(plot for title, plot in self.plots(section, group).items() if word in title)

    def status(self, name, t):
        return [state for start, state in dict(self.data["inputs"])[name] if start <= t][-1]

    def event(self, key):
        return next(event for event in self.data["events"] if event["key"].startswith(key))
