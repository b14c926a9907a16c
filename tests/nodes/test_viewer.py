"""The live page, in a real browser."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.runs import LiveRun

pytestmark = [pytest.mark.graph, pytest.mark.slow, pytest.mark.usefixtures("ros_environment")]

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-background-networking",
    "--disable-quic",
]


@pytest.mark.skipif(not BROWSER, reason="needs chromium")
def test_the_page_shows_the_cell_jogs_and_stops_it_and_refuses_other_sites(tmp_path):
    expect.set_options(timeout=60_000)
    with (
        LiveRun(tmp_path / "out", "teleop", "--view", "recorder.topics:=[/tip/pose]") as run,
        sync_playwright() as driver,
    ):
        run.wait_for("watch the cell at")
        url = run.output.split()[-1]
        with pytest.raises(InvalidStatus, match="403"):
            connect(url.replace("http", "ws"), origin="http://elsewhere.invalid", proxy=None)
        browser = driver.chromium.launch(executable_path=BROWSER, args=[*OFFLINE, "--enable-unsafe-swiftshader"])
        page, requests = browser.new_page(viewport={"width": 1400, "height": 900}), []
        page.on("request", lambda request: requests.append(request.url))
        page.set_default_timeout(60_000)
        page.goto(url)

        def press(label):
            page.get_by_role("button", name=label, exact=True).dispatch_event("click")

        state, mode, reason, tip = (
            page.locator(f"xpath=//p[.='{label}']/following::input[1]")
            for label in ("State", "Mode", "Reason", "Tip (mm)")
        )
        expect(state).to_have_value("DISABLED")
        press("Enable")
        expect(state).to_have_value("ENABLED")
        before = float(tip.input_value().split()[1])
        press("+y")
        page.wait_for_function(
            "([box, y]) => Math.abs(box.value.split(/ +/)[1] - y) < 0.02",
            arg=[tip.element_handle(), before + 0.1],
            polling=200,
        )
        press("RCM")
        expect(reason).to_have_value(re.compile("pivot"))
        press("Register here")
        expect(mode).to_have_value("rcm")
        press("Insertion")
        expect(mode).to_have_value("insertion")
        expect(page.locator("img[src^='blob:']")).to_have_count(2)
        page.screenshot(path=tmp_path / "page.png")
        press("Stop")
        expect(state).to_have_value("FAULT")
        browser.close()
    assert all(request.startswith((url, "blob:", "data:")) for request in requests)
