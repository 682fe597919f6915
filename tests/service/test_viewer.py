import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from harness.browser import CHROMIUM, browser_page
from harness.processes import free_port, unique, wait_for
from simulators.synthetic import LEFT

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
expect.set_options(timeout=60_000)

STREAM = unique("<img src=x onerror=alert(1)>")

# The mean page x of the canvas's pixels that pass a test, or null if there are few.
MEAN_X = """([id, test]) => {
  const canvas = document.getElementById(id), box = canvas.getBoundingClientRect();
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const passes = {
    hot: (r, g, b) => r > 170 && b < 110 && r > g,
    truth: (r, g, b) => r < 90 && g > 240 && b > 120 && b < 160,
    white: (r, g, b) => r > 250 && g > 250 && b > 250,
  }[test];
  const xs = [];
  for (let at = 0; at < data.length; at += 4)
    if (passes(...data.subarray(at, at + 3))) xs.push((at / 4) % canvas.width);
  return xs.length > 20 ? box.left + (box.width * xs.reduce((a, b) => a + b)) / xs.length / canvas.width : null;
}"""

# The left, top, right and bottom pixels of the anatomy. One is 0.4 mm.
GREY_BOX = """id => {
  const canvas = document.getElementById(id), size = canvas.width;
  const { data } = canvas.getContext("2d").getImageData(0, 0, size, size);
  const box = [size, size, 0, 0];
  for (let at = 0; at < size * size; at++) {
    const [x, y] = [at % size, Math.floor(at / size)];
    if (data[4 * at] <= 45) continue;
    box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
  }
  return box;
}"""


class Lab:
    def __init__(self, processes):
        self._processes, self._port = processes, free_port()
        self._scenario = processes.settings(f'[[sources]]\nname = "left"\nposition = {list(LEFT)}\nmoment_nam = 50')
        self.start_simulator()
        self.start_service()

    def start_simulator(self):
        self.simulator = self._processes.simulate(STREAM, "--system", "axial160", "--scenario", self._scenario)

    def start_service(self):
        config = self._processes.settings("baseline_seconds = 4")
        self.service = self._processes.serve(
            STREAM, "--grid", 8, "--rate", 10, "--port", self._port, "--config", config
        )


@pytest.fixture(scope="module")
def lab(module_processes):
    return Lab(module_processes)


@pytest.fixture(scope="module")
def page(lab):
    lab.service.wait_for_maps()
    with browser_page() as page:
        trouble = []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog))
        page.on("request", lambda request: request.url.startswith(lab.service.url) or trouble.append(request))
        page.goto(lab.service.url)
        expect(page.locator("#state")).to_have_text("running")
        yield page
    assert trouble == []


def mean_x(page, canvas, test):
    return wait_for(lambda: page.evaluate(MEAN_X, [canvas, test]))


@pytest.mark.parametrize("view", ["axial", "coronal"])
def test_a_left_source_is_drawn_on_the_side_labelled_left(page, view):
    figure = page.locator("figure", has=page.locator(f"#{view}"))
    left, right = (figure.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
    hot = mean_x(page, view, "hot")
    assert abs(hot - left) < 0.7 * abs(hot - right)
    assert mean_x(page, view, "truth") == pytest.approx(hot, abs=15)


def test_niivue_draws_the_anatomy_where_the_plain_painter_does(page, lab):
    plain = page.context.new_page()
    plain.goto(f"{lab.service.url}/?plain")
    expect(page.locator("#legend")).to_contain_text("NiiVue")
    expect(plain.locator("#legend")).to_contain_text("Template anatomy")
    for own in (page, plain):
        own.click("#axial", position={"x": 100, "y": 130})
        own.click("#coronal", position={"x": 100, "y": 100})
        expect(own.locator("figcaption").first).to_have_text(re.compile(r"z = 2\d mm"))
    for view in ("axial", "coronal", "sagittal"):
        np.testing.assert_allclose(*(own.evaluate(GREY_BOX, view) for own in (page, plain)), atol=6)
    plain.close()
    page.check("#follow")


def test_the_brain_turns_and_the_source_turns_with_it(page):
    box = page.locator("#surface").bounding_box()
    middle, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    assert mean_x(page, "surface", "hot") < middle - 10
    page.mouse.move(middle, y)
    page.mouse.down()
    page.mouse.move(middle - 251, y, steps=4)  # Half a turn.
    page.mouse.up()
    wait_for(lambda: mean_x(page, "surface", "hot") > middle + 10)


def test_the_panels_show_the_run(page):
    expect(page.locator("#unit")).to_have_text("pseudo-z (ratio), 8\N{EN DASH}13 Hz")
    expect(page.locator("#figures")).to_contain_text(f"{STREAM} · ")
    expect(page.locator("#figures")).to_contain_text("latency")
    expect(page.locator("#channels")).to_contain_text("160 of 160 good")
    expect(page.locator("#peaks td").first).to_contain_text("-")
    expect(page.locator("#peaks tr").first).to_contain_text("p < 0.001")
    expect(page.locator("#verdict")).to_be_empty()


def test_a_click_adds_a_region_whose_name_stays_text(page, lab):
    name = "<b>left/hand</b>?"
    page.fill("#region-name", name)
    box = page.locator("#axial").bounding_box()
    page.mouse.dblclick(mean_x(page, "axial", "hot"), box["y"] + box["height"] / 2)
    expect(page.locator("#regions td").first).to_have_text(name)
    assert lab.service.get("/v1/regions").json()[name]["center"][0] == pytest.approx(-0.039, abs=0.01)


def test_the_buttons_change_band_and_baseline(page):
    page.click("#contrast")
    expect(page.locator("#refusal")).to_contain_text("needs a baseline")
    page.click("#record-baseline")
    expect(page.locator("#baseline")).to_have_text("4 s held")
    expect(page.locator("#regions")).to_contain_text("%")
    page.click("[data-band='13 25']")
    expect(page.locator("#unit")).to_contain_text("13\N{EN DASH}25 Hz")
    page.locator("#regions button").click()
    expect(page.locator("#regions tr")).to_have_count(0)


def test_a_band_with_no_source_in_it_stays_dark_and_says_so(page):
    expect(page.locator("#verdict")).to_have_text("Nothing above noise")

    def share_lit():
        return np.mean(
            [page.wait_for_timeout(100) or page.evaluate(MEAN_X, ["surface", "hot"]) is not None for _ in range(30)]
        )

    only_significant = share_lit()
    page.uncheck("#significant")
    assert only_significant < 0.5 < share_lit()
    page.check("#significant")


def test_the_javascript_example_runs(page, lab):
    page.evaluate("address => { globalThis.rtsourceAddress = address }", lab.service.url.replace("http", "ws"))
    with page.expect_console_message(lambda message: "peaks at" in message.text):
        page.evaluate((Path(__file__).parents[2] / "examples" / "summaries.js").read_text())


def test_it_says_when_the_stream_or_the_service_is_lost_and_recovers(page, lab):
    lab.simulator.kill()
    expect(page.locator("#lost")).to_contain_text("was lost")
    expect(page.locator("#lost")).to_be_visible()
    lab.service.kill()
    expect(page.locator("#lost")).to_contain_text("The service is lost")
    lab.start_simulator()
    lab.start_service()
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator("#unit")).to_contain_text("8\N{EN DASH}13 Hz")
