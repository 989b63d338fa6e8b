"""The report of an hour at 200 Hz with every input: its size, and how quickly Chromium draws it."""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.measuring import KF_FUSION, measured
from kf_fusion.recordings import write_recording
from kf_fusion.sim import Scenario, simulate

HOUR = Scenario(
    duration=3600,
    imu_rate=200,
    gps_rate=10,
    gps_velocity=True,
    outlier_share=0.01,
    wheel_rate=50,
    wheel_yaw_rate=True,
    heading_rate=10,
    external_rate=30,
)
_DRAWN = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def time_in_browser(report: Path) -> None:
    """Seconds of work in the page's own thread, which other processes do not add to."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def worked_s() -> float:
            page.evaluate(_DRAWN)
            metrics = session.send("Performance.getMetrics")["metrics"]
            return float(next(m["value"] for m in metrics if m["name"] == "TaskDuration"))

        page.goto(report.resolve().as_uri())
        page.wait_for_selector("figure canvas")
        print(f"Opening: {worked_s():.2f} s")
        page.locator(".row-name", has_text="gps").first.click()
        steps = []
        for button in ["#zoom-in"] * 6 + ["#zoom-out"] * 6:
            before_s = worked_s()
            page.click(button)
            steps.append(worked_s() - before_s)
        print(f"A step of zoom: {statistics.median(steps):.3f} s, and at most {max(steps):.3f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        bag = Path(scratch, "hour.mcap")
        report = Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(scratch, "hour.html")
        write_recording(bag, simulate(HOUR))
        usage = measured(*KF_FUSION, "replay", bag, "--report", report)
        print(f"Size: {report.stat().st_size / 1e6:.1f} MB")
        print(f"Peak memory of the replay: {usage.peak_bytes / 1e6:.0f} MB")
        time_in_browser(report)


if __name__ == "__main__":
    main()
