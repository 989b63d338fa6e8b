"""The report in Chromium, opened from its file. The browser can reach nothing but loopback."""

import io
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from PIL import Image, ImageDraw
from playwright.sync_api import expect, sync_playwright
from pyproj import Transformer
from reports import FAULTY, SPIN_S, THROWN_S, faulty_readings, report_of

from kf_fusion.sim import truth_at

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = (
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
)
DESKTOP = {"viewport": {"width": 1400, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
WHOLE_RUN = "0.0 to 70.0 s"
LANDMARK_S = 14.0
MARKUP = "<img src=x onerror=alert(1)>"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Markup is in the recording's name, and in a notice by way of a frame's."""
    readings = (
        (t, reading._replace(frame_id=MARKUP) if hasattr(reading, "latitude") else reading)
        for t, reading in faulty_readings()
    )
    drive = tmp_path_factory.mktemp("browser") / MARKUP
    return report_of(drive, "-pvehicle:=wheeled", "--drop-gps=5:7", readings=readings)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def visit(browser, report):
    """Opens the page. Afterwards it must have logged nothing, and asked for nothing unexpected."""

    def visit(device=DESKTOP):
        page = browser.new_page(**device)
        page.requests, page.complaints = [], []
        page.on("request", lambda request: page.requests.append(request.url))
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda complaint: page.complaints.append(complaint))
        page.goto(report.path.as_uri())
        expect(page.locator("#range")).to_have_text(WHOLE_RUN)
        pages.append(page)
        return page

    pages = []
    yield visit
    for page in pages:
        settle(page)
        page.close()
        assert page.complaints == []
        assert page.requests[1:] == []


def settle(page):
    """The page draws in the frame after a change."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def in_view(page):
    settle(page)
    return [float(t) for t in re.findall(r"[\d.]+", page.locator("#range").inner_text())]


def plot(page, input_name, title):
    figure = page.locator(f'[data-input="{input_name}"] figure', has_text=title).first
    figure.evaluate("figure => figure.scrollIntoView({block: 'center'})")
    expect(figure.locator(".u-over")).to_be_visible()
    return figure


def place_of(page, chart, t):
    """On the screen, of a time on a chart."""
    (start, end), box = in_view(page), chart.locator(".u-over").bounding_box()
    return box["x"] + box["width"] * (t - start) / (end - start), box["y"] + box["height"] * 0.7


def drag(page, chart, start_s, end_s):
    start, end = place_of(page, chart, start_s), place_of(page, chart, end_s)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def time_at_pointer(page):
    settle(page)
    return float(page.locator("#readout b").inner_text().split()[0])


def pixels(page, selector, colour):
    """Where on the screen an element has about this colour."""
    settle(page)
    box = page.locator(selector).bounding_box()
    picture = np.array(Image.open(io.BytesIO(page.screenshot(clip=box))).convert("RGB"), int)
    y, x = np.nonzero(abs(picture - colour).max(axis=2) < 12)
    return np.column_stack((x + box["x"], y + box["y"]))


def test_every_plot_draws(visit, report):
    page = visit({"viewport": {"width": 1400, "height": 9000}})
    expect(page.locator("figure canvas")).to_have_count(len(report.titles))
    coloured = page.locator("figure canvas").evaluate_all(
        """canvases => canvases.map(canvas => {
            const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return data.filter((red, i) => i % 4 == 0 && data[i + 3] > 99 && red < 20).length;
        })"""
    )
    assert [title for title, n in zip(report.titles, coloured, strict=True) if n < 10] == []
    assert {"mode", "imu", "gps", "wheel"} <= set(page.locator(".row-name").all_inner_texts())


def test_zooming_and_panning_one_plot_moves_the_others_and_the_track(visit):
    page = visit()
    fixes, timeline = plot(page, "gps", "north"), page.locator("#timeline")
    pale_track = ("#track", (0xB5, 0xCF, 0xE0))
    pale_before = len(pixels(page, *pale_track))
    drag(page, fixes, 15, 35)
    assert in_view(page) == pytest.approx([15, 35], abs=0.2)
    assert len(pixels(page, *pale_track)) > pale_before + 50

    page.keyboard.down("Shift")
    drag(page, timeline, 20, 25)
    page.keyboard.up("Shift")
    assert in_view(page) == pytest.approx([10, 30], abs=0.3)

    page.keyboard.down("Control")
    page.mouse.wheel(0, -30)
    page.keyboard.up("Control")
    expect(page.locator("#range")).to_have_text(re.compile(r"^1[2-6]\.\d to 2[7-9]\."))

    page.mouse.move(*place_of(page, timeline, THROWN_S[0]))
    expect(fixes.locator(".u-series", has_text="rejected")).to_contain_text(re.compile(r"5[56]\."))
    page.mouse.dblclick(*place_of(page, fixes, 20))
    expect(page.locator("#range")).to_have_text(WHOLE_RUN)


def test_hovering_on_the_timeline_names_what_was_amiss(visit):
    page = visit()
    page.mouse.move(*place_of(page, page.locator("#timeline"), 60))
    expect(page.locator("#readout")).to_contain_text("gps silent")
    assert time_at_pointer(page) == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize("link", [".verdict a:has-text('wheel')", ".mark.warn[title*='wheel']"])
def test_a_warning_leads_to_its_time_and_its_input(visit, link):
    page = visit()
    page.locator(link).first.click()
    assert SPIN_S[0] < np.mean(in_view(page)) < SPIN_S[0] + 3
    assert np.ptp(in_view(page)) == pytest.approx(30, abs=0.2)
    expect(page.locator("#chosen")).to_contain_text("disagrees")
    expect(page.locator('[data-input="wheel"] canvas').first).to_be_in_viewport()
    expect(page.locator("#timeline")).to_be_in_viewport()


def test_markup_in_a_name_stays_text(visit):
    page = visit()
    page.locator("footer a", has_text=MARKUP).click()
    expect(page.locator("#chosen")).to_contain_text(MARKUP)
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)


def test_a_phone_fits_it_and_can_pinch_and_tap(visit):
    page = visit(PHONE)
    fixes = plot(page, "gps", "north")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    touch = page.context.new_cdp_session(page)
    (x, y), kinds = place_of(page, fixes, 35), ("touchStart", "touchMove", "touchMove")
    for kind, apart in zip(kinds, (30, 45, 60), strict=True):
        fingers = [{"x": x + side * apart, "y": y, "id": side + 1} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert in_view(page) == pytest.approx([17.5, 52.5], abs=1)
    page.touchscreen.tap(*place_of(page, fixes, THROWN_S[1]))
    expect(fixes.locator(".u-series", has_text="rejected")).to_contain_text(re.compile(r"5[56]\."))


class Tiles(BaseHTTPRequestHandler):
    """Blank but for a red dot, where the robot truly was at `LANDMARK_S`."""

    def do_GET(self):
        zoom, *tile = map(int, re.findall(r"\d+", self.path))
        truth = truth_at(FAULTY, FAULTY.start_ns + round(LANDMARK_S * 1e9))
        place = FAULTY.datum.to_geodetic(*truth.position)[:2]
        metres = np.array(Transformer.from_crs(4326, 3857).transform(*place)) * (1, -1)
        dot = ((metres / (2 * np.pi * 6_378_137) + 0.5) * 2**zoom - tile) * 256
        picture = Image.new("RGB", (256, 256), "white")
        ImageDraw.Draw(picture).ellipse([*(dot - 6), *(dot + 6)], "red")
        self.send_response(200)
        self.end_headers()
        picture.save(self.wfile, "png")

    def log_message(self, *_):
        pass


@pytest.fixture
def tile_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_tiles_load_only_when_asked_for_and_lie_under_the_track(visit, tile_server):
    page = visit()
    page.get_by_text("Street map…").click()
    page.locator("#map-address").fill(tile_server + "/{z}/{x}/{y}.png")
    drag(page, page.locator("#timeline"), 8, 20)
    settle(page)
    assert page.requests[1:] == []

    with page.expect_request_finished():
        page.get_by_text("Load tiles").click()
    page.locator("#track").scroll_into_view_if_needed()
    veiled_red = ("#track", (255, 80, 80))
    dot = next(found for _ in range(300) if len(found := pixels(page, *veiled_red)) > 500)
    page.mouse.move(*(dot.min(axis=0) + dot.max(axis=0)) / 2)
    assert time_at_pointer(page) == pytest.approx(LANDMARK_S, abs=0.3)

    page.get_by_text("Hide the map").click()
    assert not len(pixels(page, *veiled_red))
    assert all(address.startswith(tile_server) for address in page.requests[1:])
    del page.requests[1:]
