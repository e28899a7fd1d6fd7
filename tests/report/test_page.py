import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import scenario_sim as ss
from scenario_sim import analysis
from scenario_sim.report import page as page_module
from scenario_sim.report import write_report
from tests.builders import ROOT, column, scenario, simulate, small, stand, station, walk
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


def titles(page):
    return {text.partition(" 1 in ")[0].strip() for text in page.locator("section:has(.chart) > h2").all_inner_texts()}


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
    assert {"Births and deaths", "Angles", "Doppler shifts", "MPC lifetimes", "Scheduler results"} <= titles(page)
    assert not page.locator("img").count() and not page.inner_text("#notes")
    fit = analysis.analyze(run).fits["mpc"][0]
    assert f"λ = {fit.estimates['birth_rate_per_m']:.3g} ± " in page.inner_text("#groups")
    page.click("#play")
    page.wait_for_function(
        "() => { const t = Number(document.getElementById('time').value); return t > 0.05 && t < 4; }"
    )
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


@pytest.mark.parametrize(("table", "lacks"), [("events", "snapshots"), ("tracks", "events"), ("links", "events")])
def test_the_page_has_what_the_run_has_and_one_line_for_the_rest(show, tmp_path, table, lacks):
    write_report(ss.simulate(small(tmp_path, output={"tables": [table]})), tmp_path / "r.html", user="u0")
    page = show(tmp_path / "r.html")
    slide(page, 1)
    assert f'"{lacks}" for' in page.inner_text("#further") and f'"{table}"' not in page.inner_text("#further")
    assert ("Gain along the route" in titles(page)) == (table == "links") and "Delay profile" not in titles(page)
    assert page.locator("#figures div").count()


def two_cells(**rest):
    stations = [station(NAME, (0, 0, 10), elements=2), station("east", (200, 0, 10), elements=2)]
    streets = {"manhattan": {"blocks": [2, 1], "corner_m": [0, 20]}}
    environment = {"preset": "urban-micro", "los": "always", "shadow_fading": False, "multipath": False}
    return scenario(environment, [walk((60, 20), (160, 20), speed_mps=50)], stations, streets=streets, **rest)


@pytest.mark.parametrize("tables", [None, ["tracks", "packets", "handovers", "measurements"]])
def test_a_network_s_page_follows_a_user_through_its_handover(show, tmp_path, tables):
    run = ss.simulate(two_cells(network={"slot_s": 0.001, "traffic": {"kind": "periodic"}}, tables=tables))
    write_report(run, tmp_path / "r.html")
    page, time_s = show(tmp_path / "r.html"), column(run.table("handovers"), "time_s")[-1]
    assert titles(page) == {
        "RSRP (dBm)",
        "RSRP without fading or beams (dBm)",
        "Power of each cell",
        "SINR (dB)",
        "throughput (Mbit/s)",
        "queue (kB)",
        "Throughput",
        "Delay",
        "Load of each cell",
    }
    assert page.locator("#fixed .handover title").all_text_contents() == [
        f"u0: handover at {time_s:.2f} s, {NAME} → east"
    ]
    assert page.locator("#streets polyline").count() == 7 and page.locator("#coverage image").count() == 1
    for shift_s, cell in ((-0.1, NAME), (0.1, "east")):
        slide(page, time_s + shift_s)
        assert page.locator("#user title").text_content() == f"u0 in {cell}"


def test_charts_can_be_hovered_and_zoom_together(show, tmp_path):
    run = ss.simulate(two_cells(tables=["tracks", "links"], rate_hz=50))
    write_report(run, tmp_path / "r.html")
    page = show(tmp_path / "r.html")

    def hovered(number, share):
        box = page.locator(".over").nth(number).bounding_box()
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 20)
        page.wait_for_timeout(50)
        return [
            float(line.rpartition(": ")[2]) for line in page.locator(".readout").nth(number).inner_text().split("\n")
        ]

    time_s, rsrp_dbm, _ = hovered(0, 0.25)
    links = run.table("links", base_station=NAME)
    assert time_s == pytest.approx(0.5, abs=0.01)
    assert rsrp_dbm == pytest.approx(
        np.interp(0.5, links["time_s"], links["gain_db"]) + 40 - 10 * np.log10(20e6 / 15e3), abs=0.2
    )
    page.mouse.down()
    hovered(0, 0.5)
    page.mouse.up()
    assert hovered(1, 0.5)[0] == pytest.approx(0.75, abs=0.02)


def test_a_sweep_s_page_has_the_figures_of_compare(cli, show, tmp_path):
    given = two_cells(network={"traffic": "none"}).model_dump(mode="json", exclude_unset=True)
    ss.sweep(given, "sweep", seeds=[1, 2, 3], grid={"network.handover.offset_db": [0, 6]})
    cli("report", "sweep")
    page, case = show(tmp_path / "report.html"), analysis.compare("sweep").cases[0]
    row = page.locator(".table tr", has_text="outage").locator("td").first.inner_text()
    assert float(row.partition(" ± ")[0]) == pytest.approx(case.figures["outage_s"].mean, rel=1e-3)
    assert "Paired differences from network.handover.offset_db = 0" in page.inner_text("#groups")


def test_discs_and_blockers_are_drawn(show, tmp_path):
    environment = {"preset": "urban-micro", "los": "always", "segment_shape": "disc", "segment_length_m": 1.0}
    array, crossing = (
        station("bs0", (0, 0, 1.5), kind="planar", columns=8, rows=4),
        {"name": NAME, "route": walk((-1, 10), (1, 10))},
    )
    run = simulate(environment, [stand(0, 20)], [array], ["events", "tracks"], blockers=[crossing])
    write_report(run, tmp_path / "r.html")
    slide(page := show(tmp_path / "r.html"), 1)
    assert page.locator("#strip ellipse").count() == analysis.visibility_masks(run)[1].any(axis=1).sum()
    assert page.locator(".blocker").count() == 1 and "LOS blocked" in page.inner_text("#status")


def test_a_large_run_is_thinned_and_says_so(show, tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "LIMIT_BYTES", 1_500_000)
    run = simulate("sports-hall", [walk((0, 9), (600, 9), speed_mps=50)], tables=["events", "tracks"], rate_hz=500)
    write_report(run, tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 1.5e6
    assert "thinned" in show(tmp_path / "r.html").inner_text("#notes")


def test_groups_directions_and_carriers_each_have_a_row(show, tmp_path):
    changes = {"duration_s": 0.1, "network.warm_up_s": 0, "groups.0.count": 2, "groups.1.count": 2}
    run = ss.simulate(ss.load_scenario(ROOT / "scenarios" / "xr-tdd.toml", changes))
    write_report(run, tmp_path / "r.html", user=run.users[0])
    rows = show(tmp_path / "r.html").locator("#tables tr > th:first-child").all_inner_texts()
    assert {"downlink", "uplink", "headset, downlink", "headset, uplink", "3.5 GHz", "28 GHz"} <= set(rows)
