"""Traces as people have them. The files are made up, or written by SUMO 1.28 from made-up input."""

import bz2
import datetime
import io
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim.simulation.setup import set_up
from tests.builders import column, scenario, simulate
from tests.mobility.test_traces import parsed

FILES = Path(__file__).with_name("files")
STEP_M = 11.134  # from 55.7110° N to 55.7111° N
NORTH = [[0, 0, 0], [10, 0, STEP_M]]


@pytest.fixture
def routes(cli, tmp_path):
    """Of a file by name, or of some content. Each user's time, x and y, and what was said."""

    def call(source, *settings, status=0):
        if isinstance(source, bytes) or "\n" in source:
            (path := tmp_path / "trace").write_bytes(source if isinstance(source, bytes) else source.encode())
        else:
            path = FILES / source
        outcome, users = cli("routes", path, *(f"--set={each}" for each in settings), status=status), {}
        for user, *values in () if status else parsed(outcome.out):
            users.setdefault(user, []).append(values[:3])
        return users, outcome.err

    return call


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
        archive.writestr("__MACOSX/._x", "")
    return file.getvalue()


def stamped(first, second, header="time"):
    return f"{header},lat,lon\n{first},55.7110,13.21\n{second},55.7111,13.21\n"


def points(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1)


def point(latitude, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Point", "coordinates": [13.21, latitude]},
    }


KML = (FILES / "tables/track.kml").read_bytes()
TEN_SECONDS_NORTH = {
    **{name: (f"tables/{name}",) for name in ("drive-test.csv", "geolife.plt", "track.kml", "track.nmea")},
    "by number": ("tables/headerless.txt", "columns={latitude=1,longitude=2,time=4}"),
    "KMZ": (zipped("doc.kml", KML),),
    "bzip2": (bz2.compress(KML),),
    "xz": (lzma.compress(KML),),
    "stamped KML points": (
        "<kml>\n"
        + "".join(
            f"<Placemark><TimeStamp><when>2026-03-04T14:30:{k}0Z</when></TimeStamp><Point><coordinates>13.21,55.711{k},0</coordinates></Point></Placemark>"
            for k in (0, 1)
        )
        + "</kml>",
    ),
    "GeoJSON points": (points(point(55.711, time=1772634600000, id=1), point(55.7111, time=1772634610000, id=2)),),
    "GGA past midnight": (
        "$GNGGA,235955,5542.660,N,01312.6,E,1,8\n$GNGGA,235958,,,,,0,0\nx $GNGGA,000005,5542.666,N,01312.6,E,1,8\n",
    ),
    "unit in brackets": (stamped(0, 10000, "Time [ms]"),),
    "unit in camel case": (stamped(0, 10_000_000, "TimeUS"),),
    "minutes": (stamped(0, 1 / 6, "time (min)"),),
    "packed stamp": (stamped(20260304235955, 20260305000005),),
    "ISO basic": (stamped("20260304T235955Z", "20260305T010005+0100"),),
    "day first": (stamped("31/03/2026 23:59:55", "01/04/2026 00:00:05"),),
    "day first by continuity": (stamped("03/04/2026 23:59:55", "04/04/2026 00:00:05"),),
    "month first": (stamped("3/4/2026 11:59:55 PM", "3/5/2026 12:00:05 AM"),),
    "dots": (stamped("04.03.2026 14:30:00", "04.03.2026 14:30:10"),),
    "month names": (stamped("04-Mar-2026 14:30:00.000", "04-Mar-2026 14:30:10.000"),),
    "own format": (stamped("063|14h30m00", "063|14h30m10"), "date_format='%j|%Hh%Mm%S'"),
    "date apart": (stamped("04.03.26,23:59:55", "05.03.26,00:00:05", "Date,Time"),),
    "clock past midnight": (stamped("23:59:55", "00:00:05"), "time_zero='23:59:55'"),
    "letters in cells": ("t;lat;lon\n0;55,7110N;E 13,21\n10;55°42'39.96\"N;13°12.6'E\n",),
    "minutes with letters": ("t,lat,N/S,lon,E/W\n0,5542.660,N,1312.6,E\n10,5542.666,N,1312.6,E\n",),
    "E7": ("t,latitudeE7,longitudeE7\n0,557110000,132100000\n10,557111000,132100000\n",),
    "rows without a fix": ("t,lat,lon,fix\n0,55.711,13.21,3d\n3,,,\n5,55.9,13.2,none\n10,55.7111,13.21,3d\n",),
    "a row counter": ("id,t,lat,lon\n1,0,55.711,13.21\n2,10,55.7111,13.21\n",),
}


@pytest.mark.parametrize("form", TEN_SECONDS_NORTH)
def test_one_walk_in_many_forms(routes, form):
    (track,) = routes(*TEN_SECONDS_NORTH[form])[0].values()
    np.testing.assert_allclose(track, NORTH, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "times_s", "end_m"),
    [
        (["row-id.csv"], [0, 10, 20], (0, 22.267)),
        (["milliseconds.csv"], [0, 1, 2], (2.8, 0)),
        (["milliseconds.csv", "columns.time=timestamp_ms"], [0, 1, 2], (2.8, 0)),
        (["excel-days.csv"], [0, 10, 20], (0, 22.267)),
        (["hhmmss.csv"], [0, 1, 2], (0, 2.227)),
        (["feet.csv", "frame_rate_hz=10", "length_unit=ft"], [1, 2], (1.829, 60.96)),
        (["hemisphere.csv"], [0, 10], (-92.975, -110.913)),
        (["no-fix.csv"], [1, 2], (0, STEP_M)),
        (["six-columns.txt", "columns={frame=1,user=2,x=3,y=4}", "frame_rate_hz=2"], [0, 0.5, 1], (12, 20)),
        (["timed.geojson"], [0, 10, 70], (0, 22.267)),
        (["question-marks.txt", "frame_rate_hz=10", "missing=skip"], [0, 1], (1.5, 2)),
        (["bm3d.ns_movements"], [0, 101**0.5 / 5], (20, 20)),
    ],
    ids=lambda value: value[0] if isinstance(value[0], str) else "",
)
def test_times_and_places_are_right(routes, source, times_s, end_m):
    (track,) = routes(f"tables/{source[0]}", *source[1:])[0].values()
    assert ([each[0] for each in track], track[-1][1:]) == (pytest.approx(times_s), pytest.approx(end_m, abs=1e-3))


def test_workbooks_read_as_their_tables(routes, tmp_path):
    import openpyxl

    (track,) = routes("tables/track.xlsx")[0].values()
    assert (track[1][0] - track[0][0], np.hypot(*np.subtract(*track)[1:])) == pytest.approx((10, 14))
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("log")
    for row in (["A walk"], [], ["ID", "Date", "Time", "Lat", "Lon"]):
        sheet.append(row)
    sheet.append([7, datetime.date(2026, 3, 4), datetime.time(23, 59, 55), 55.711, 13.21])
    sheet.append([7, datetime.date(2026, 3, 5), datetime.time(0, 0, 5), 55.7111, 13.21])
    book.save(tmp_path / "walk.xlsx")
    np.testing.assert_allclose(routes((tmp_path / "walk.xlsx").read_bytes())[0]["7"], NORTH, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (
            ["tables/row-id.csv"],
            "1 user from 0 to 20 s, over 0 × 22 m, at up to 1.11 m/s (columns trajectory_id, time, lon, lat)",
        ),
        (["tables/row-id.csv"], "'id' may be an id too"),
        (["tables/no-fix.csv"], "line 2: there is no fix"),
        (
            ["tables/feet.csv", "frame_rate_hz=10", "length_unit=m"],
            "reaches 100 m/s. If that is not meant, check `time_unit` and `length_unit`",
        ),
        (["id,t,x,y\na,0,1,1\nb,0,5,5\n"], "2 of 2 users have one sample"),
        (["t,x,y\n0,0,0\n1,1,0\n2,2,0\n900,3,0\n"], "line 5: 'trace' has a gap of 898 s"),
        (["t,x,y,CellID\n0,0,0,5\n1,1,0,5\n2,2,0,6\n"], "all rows are one user. 'CellID' may be an id"),
        (["t,x,y,probe_id\n0,0,0,5\n0,1,0,6\n1,2,0,5\n1,2,2,6\n"], "2 users"),
        ([stamped("03/04/2026 10:00:00", "03/04/2026 10:00:10")], "is taken as 2026-04-03"),
    ],
)
def test_what_was_taken_and_what_is_doubtful_is_said(routes, source, words):
    assert words in routes(*source)[1]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("tables/headerless.txt", "`columns` by number"),
        ("tables/six-columns.txt", "`columns` by number"),
        (stamped("03/04/2026 10:00:00", "05/06/2026 10:00:10"), "leave open which is day and month. Set `date_format`"),
        (b"\x0e\x10\0\0\0\0\0\0.FIT\0\0", "gpsbabel -i garmin_fit"),
        ("<routes>\n</routes>", "--fcd-output"),
        ("<!DOCTYPE html>\n<html></html>", "Download the raw file"),
        (b"MATLAB 5.0 MAT-file\0", "writetable"),
        ('{"locations":\n[]}', "googletakeout"),
        ("maps/street.osm.bz2", "[streets] or [buildings]"),
    ],
)
def test_a_refusal_says_how_to_go_on(routes, source, words):
    assert words in routes(source, status=2)[1]


def test_sumos_tables_read_as_its_xml(routes):
    late, packed = (routes(f"sumo/late.{kind}")[0] for kind in ("csv", "parquet"))
    assert late["a"][0] == [2, 1.86, 19.98]
    np.testing.assert_allclose(packed["a"], late["a"], atol=0.0051)
    assert {name: len(track) for name, track in routes("sumo/persons.csv")[0].items()} == {"ped0": 6, "ped1": 4}
    assert {name: track[0][1] for name, track in routes("sumo/same.csv")[0].items()} == {"0": 1.86, "person 0": 381.87}


def spans_s(users):
    return {name: (track[0][0], track[-1][0]) for name, track in users.items()}


def test_users_are_away_where_the_file_says_so(routes):
    first, second = spans_s(routes("sumo/jump.xml", "users=['jumper']")[0]).values()
    assert (first, second[0]) == ((0, 5), 36)
    assert list(routes("sumo/jump.xml", "max_gap_s=31")[0]) == ["jumper"]
    assert spans_s(routes("tables/two-segments.gpx")[0]) == {"t": (0, 9.5), "t (2)": (7199.5, 7199.5)}
    steps = (
        f'<timestep time="{k}"><vehicle id="v" x="{x}" y="0" speed="5"/></timestep>\n'
        for k, x in enumerate([0, 5, 400, 405])
    )
    assert spans_s(routes(f"<fcd-export>{''.join(steps)}</fcd-export>")[0]) == {"v": (0, 1), "v (2)": (2, 3)}


@pytest.mark.parametrize(
    ("name", "stay", "expected_s"),
    [
        ("sumo/late.tcl", None, [(0, 2), (600, 602)]),
        ("sumo/late.tcl", True, [(0, 700), (0, 700)]),
        ("tables/static.movements", None, [(0, 700), (0, 700)]),
        ("tables/arrives.tcl", None, [(0, 700), (0, 700)]),
        ("tables/arrives.tcl", False, [(0, 2), (0, 10)]),
    ],
)
def test_nodes_stay_unless_sumo_wrote_them(name, stay, expected_s):
    run = simulate(traces=[{"file": FILES / name, "stay": stay}], duration_s=700, tables=["tracks"], rate_hz=0.1)
    assert [(user["arrive_s"], user["leave_s"]) for user in run.manifest["users"]] == expected_s


def test_a_files_own_heading_is_used(tmp_path):
    parked = simulate(traces=[{"file": FILES / "sumo/park.xml"}], tables=["tracks"]).table("tracks", time_s=(8, 15))
    np.testing.assert_allclose(column(parked, "heading_deg"), -90)
    for header, values in (("heading", (90, 80, 0)), ("yaw", (0, 10, 90)), ("yaw", np.radians([0, 10, 90]))):
        (tmp_path / "t.csv").write_text(
            f"t,x,y,{header}\n"
            + "".join(f"{t},{x},5,{v}\n" for t, x, v in zip(range(3), (0, 9, 9), values, strict=True))
        )
        route = set_up(scenario(traces=[{"file": tmp_path / "t.csv"}])).users[0].route
        np.testing.assert_allclose(np.degrees(route.headings_rad), [0, 10, 90], atol=1e-9)


ELSEWHERE = {"latitude_deg": 55.7, "longitude_deg": 13.2}


@pytest.mark.parametrize(
    "changes",
    [{}, {"traces.0.file": "geo.xml"}, {"origin": ELSEWHERE}, {"buildings.file": "town.osm"}, {"streets": None}],
    ids=str,
)
def test_sumos_metres_lie_in_its_networks_plane(changes):
    setup = set_up(ss.load_scenario(FILES / "sumo/frame.toml", changes))
    route = setup.users[0].route
    assert route.points_m[0, :2] == pytest.approx(setup.deployment.sites.position_m[0, :2], abs=0.1)
    assert np.exp(1j * route.headings_rad[0]) == pytest.approx(
        np.exp(1j * np.arctan2(*np.diff(route.points_m[:4:3], axis=0)[0, 1::-1])), abs=0.005
    )


def test_the_order_of_the_traces_does_not_matter():
    traces = [{"file": FILES / "sumo/geo.xml", "prefix": "geo "}, {"file": FILES / "sumo/fcd.xml"}]
    for each in (traces, traces[::-1]):
        starts_m = {user.name: user.first_m[:2] for user in set_up(scenario(traces=each)).users}
        np.testing.assert_allclose([starts_m["geo car0"], starts_m["car0"]], [(126.6, 105.49)] * 2, atol=0.1)


def test_a_long_fcd_file_reads_the_same_whether_or_not_its_lines_are_plain(tmp_path):
    from scenario_sim.mobility.traces.fcd import read_fcd
    from scenario_sim.scenario.movement import Trace

    def mover(step, k):
        kind = "person" if k % 7 == 0 else "vehicle"
        return (
            f'  <{kind} id="m{k // 2}{"ab"[k % 2]}" x="{step * 1.5:.2f}" y="-{k}.00" angle="90.00" type="t" '
            'speed="1.50" pos="2"/>\n'
        )

    steps = [
        f'<timestep time="{step}.00">\n{"".join(mover(step, k) for k in range(step, step + 90))}</timestep>\n'
        for step in range(400)
    ]
    steps[100], steps[300] = f"<!--\n{steps[100]}", f"{steps[300]}-->\n"
    text, found = f"\n<fcd-export>\n{''.join(steps)}</fcd-export>\n", []
    for own in (text, text.replace(" x=", "  x=")):
        (tmp_path / "fcd.xml").write_text(own)
        found.append(read_fcd(Trace(file=tmp_path / "fcd.xml")))
    assert found[0].names == found[1].names and len(found[0].user) == 199 * 90
    for key in ("user", "values", "lines", "resumes"):
        np.testing.assert_array_equal(*(getattr(each, key) for each in found))
