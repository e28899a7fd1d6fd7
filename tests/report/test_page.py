import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import scenario_sim as ss
from scenario_sim.report import page as page_module
from scenario_sim.report import write_report
from tests.builders import simulate, small, stand, station, walk
from tests.replay import replay

NAME = '</script><img src=x onerror="alert(1)"> $\\bad{$ & 用户'


@pytest.fixture(scope="module")
def browser(lacking):
    if not shutil.which("chromium"):
        lacking("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def show(browser):
    """Opens a file, and afterwards checks that it asked for nothing else and logged no error."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    yield lambda path: page.goto(path.as_uri()) and page
    page.close()
    assert faults == []


def slide(page, time_s):
    page.locator("#time").evaluate(
        "(slider, time) => { slider.value = time; slider.dispatchEvent(new Event('input')); }", time_s
    )


def attributes(page, selector, *names):
    return page.locator(selector).evaluate_all(
        "(nodes, names) => nodes.map((n) => names.map((k) => n.getAttribute(k)))", names
    )


def test_what_is_drawn_follows_the_event_log(cli, show, tmp_path):
    environment = {"preset": "sports-hall", "mpcs_per_cluster": 200, "segment_length_m": 0.5}
    users = [{"name": "first", "route": stand(5, 5)}, {"name": NAME, "route": walk((-6, 12), (6, 12), speed_mps=3)}]
    buildings, stations = {"footprints_m": [[[0, 4], [3, 4], [3, 6], [0, 6]]]}, [station("_$b$", elements=16)]
    run = simulate(
        environment, users=users, stations=stations, buildings=buildings, radio={"subcarriers": 8}, out="run"
    )
    for command in ("schedule", "handover", "report"):
        cli(command, "run")
    page, events = show(tmp_path / "report.html"), run.table("events", user=NAME).to_pylist()
    page.select_option("#link", label=f"{NAME} ↔ _$b$")
    segments = {event["cluster_id"]: (event["first_element"], event["last_element"]) for event in events}
    for time_s in (0, 1.3, 2.7, 4):
        slide(page, time_s)
        active = replay(events, time_s)
        clusters = {cluster for region, cluster, _ in active if region == "cluster"}
        assert {int(name) for (name,) in attributes(page, "#regions .active", "data-cluster")} == clusters
        bars = {
            int(name): (int(x), int(x) + int(width) - 1)
            for name, x, width in attributes(page, "#strip rect", "data-cluster", "x", "width")
        }
        assert bars == {name: segments[name] for name in clusters if segments[name][0] is not None}
        x_m, y_m, radius_m = np.array(attributes(page, "#discs circle", "cx", "cy", "r"), float).T
        assert len(x_m) == sum(key[0] == "mpc" for key in active)
        assert (np.hypot(x_m - (3 * time_s - 6), y_m - 12) < radius_m + 2e-3).all()
        assert page.locator("#los").count() == (("los", None, None) in active) == (time_s < 2)
    assert page.locator("img").evaluate_all("(images) => images.map((image) => image.naturalWidth > 0)") == [True] * 9
    page.click("#play")
    page.wait_for_function(
        "() => { const t = Number(document.getElementById('time').value); return t > 0.05 && t < 4; }"
    )
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize(("table", "lacks"), [("events", "snapshots"), ("tracks", "events"), ("links", "events")])
def test_a_panel_without_data_says_what_to_add(show, tmp_path, table, lacks):
    write_report(ss.simulate(small(tmp_path, output={"tables": [table]})), tmp_path / "r.html", user="u0")
    page = show(tmp_path / "r.html")
    slide(page, 1)
    assert f'output.tables = ["{table}", "{lacks}"]' in page.inner_text("main")
    assert "scenario-sim handover" in page.inner_text("main")


def test_a_large_run_is_thinned_and_says_so(show, tmp_path):
    run = simulate("sports-hall", [walk((0, 9), (5000, 9), speed_mps=50)], tables=["events", "tracks"], rate_hz=500)
    assert run.rows("events") > 4 * page_module._MOST_MPC_LIVES
    write_report(run, tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 10e6
    assert "thinned" in show(tmp_path / "r.html").inner_text("#notes")
