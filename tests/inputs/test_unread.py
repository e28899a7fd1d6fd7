"""Columns that are not read are named, and layouts from operators, data sets and captures are read."""

import warnings

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim.channel.measured import read_pattern
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.traces import read_file, trace_users
from scenario_sim.network.mac.packet_logs import PacketLog
from scenario_sim.scenario.movement import Trace
from scenario_sim.scenario.settings import Buildings, SiteList
from scenario_sim.scenario.traffic import Traffic
from scenario_sim.simulation.site_lists import read_site_list
from scenario_sim.world.buildings import read_footprints
from tests.builders import column, simulate, stand

pytestmark = pytest.mark.filterwarnings("error::scenario_sim.ScenarioWarning")
NORTH_M = 11.134  # from 55.7110° N to 55.7111° N


@pytest.fixture
def file(tmp_path):
    def write(text, name="input.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", "utf-8")
        return tmp_path / name

    return write


def sites(path, **keys):
    return read_site_list(SiteList(file=path, **keys), Frame())


def routes(path, **keys):
    return {name: route for _, name, route in trace_users([read_file(Trace(file=path, **keys))], Frame())}


@pytest.mark.parametrize(
    ("header", "values", "key"),
    [
        ("Antennaht", (40, 40, 40), "height"),
        ("Magassag", (31.5, 31.5, 31.5), "height"),
        ("Orientation", (0, 100, 200), "azimuth"),
        ("Suunta", (10, 130, 250), "azimuth"),
        ("tiltMec", (2, 2, 2), "tilt"),
        ("tiltEle", (6, 6, 6), "electrical_tilt"),
        ("Sendeleistung", (40, 40, 40), "power"),
        ("Band", (800, 800, 800), "carrier"),
    ],
)
def test_a_column_that_could_hold_what_a_default_stands_for_is_named_until_a_key_settles_it(file, header, values, key):
    path = file(" / ".join([f"name,x_m,y_m,pci,{header}", *(f"A{k},0,0,{30 + k},{v}" for k, v in enumerate(values))]))
    with pytest.warns(ss.ScenarioWarning, match=f"'{header}' is not read.*columns.{key}"):
        sites(path)
    assert len(sites(path, columns={key: False})) == 3


def test_unknown_headers_are_listed_with_the_line_to_write(file):
    path = file("Standort;Breite;Länge / A;55,7100;13,2100 / B;55,7150;13,2100")
    with pytest.raises(ss.InputError, match=r"'Standort', 'Breite', 'Länge'.*columns = . latitude"):
        sites(path)
    assert sites(path, columns={"latitude": "Breite", "longitude": "Länge"})[1].position_m[1] == pytest.approx(
        556.68, abs=0.01
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min,lon_sec / 55,42,36,N,13,12,36 / 55,42,54,N,13,12,36",
            {},
        ),
        (
            "55,42,36,13,12 / 55,42,54,13,12",
            {
                "columns": {
                    "latitude": 1,
                    "latitude_minutes": 2,
                    "latitude_seconds": 3,
                    "longitude": 4,
                    "longitude_minutes": 5,
                }
            },
        ),
        ('name,coordinates / A,"55.7100, 13.2100" / B,"55.7150, 13.2100"', {"axis_order": "latitude-first"}),
    ],
)
def test_places_in_parts_and_in_one_cell(file, text, keys):
    assert sites(file(text), **keys)[1].position_m[:2] == pytest.approx((0, 556.68), abs=0.01)


def test_sectors_share_a_site_and_a_total_tilt_is_whole(file):
    found = sites(file("x_m,y_m,height,mechanical_tilt,electrical_tilt,total_tilt / 0,0,25,2,6,8 / 0,0,26,2,6,"))
    assert [(each.site, each.position_m[2], each.array.tilt_deg) for each in found] == [("cell0", 25.5, 8)] * 2


@pytest.mark.parametrize(
    ("columns", "values", "expected"),
    [
        ("frequency_mhz,power_dbm,bandwidth,cio", "800,40,10,3", (800e6, 40, 10e6, 3)),
        ("EARFCN,Power (W),BW (kHz)", "1300,20,20000", (1815e6, 43.01, 20e6, 0)),
        ("nr_arfcn,tx_power_mw", "640000,250", (3600e6, 23.98, None, 0)),
        ("Frequency,power_dbw", "3.5,16", (3.5e9, 46, None, 0)),
    ],
)
def test_a_site_lists_radio_in_operators_units(file, columns, values, expected):
    (cell,) = sites(file(f"x_m,y_m,{columns} / 0,0,{values}"))
    assert (cell.carrier_hz, cell.power_dbm, cell.bandwidth_hz, cell.offset_db) == pytest.approx(expected, abs=0.01)


def test_an_eirp_is_no_conducted_power(file):
    with pytest.warns(ss.ScenarioWarning, match="taken as radiated"):
        assert sites(file("x_m,y_m,azimuth,eirp_dbm / 0,0,0,60"))[0].power_dbm == pytest.approx(60 - 8)


FEATURE = '{"type": "Feature", "properties": {"time": %d}, "geometry": {"type": "Point", "coordinates": [13.21, %s]}}'


@pytest.mark.parametrize(
    ("text", "keys", "time_s", "length_m"),
    [
        ("time,lat_deg,lat_min,lon_deg,lon_min / 0,55,42.660,13,12.6 / 10,55,42.666,13,12.6", {}, 10, NORTH_M),
        ("id,time,geometry / 7,0,POINT (13.21 55.7110) / 7,10,POINT (13.21 55.7111)", {}, 10, NORTH_M),
        (
            "id,time,geometry / 7,0,POINT (55.7110 13.21) / 7,10,POINT (55.7111 13.21)",
            {"axis_order": "latitude-first"},
            10,
            NORTH_M,
        ),
        (
            'TRIP_ID,TIMESTAMP,POLYLINE / 1,1700000000,"[[13.21,55.7110],[13.21,55.7111],[13.21,55.7112]]"',
            {"point_interval_s": 15},
            30,
            22.267,
        ),
        ("id;geom / 1;LINESTRING(13.21 55.7110,13.21 55.7111)", {"speed_mps": 1}, NORTH_M, NORTH_M),
        ("trackId,frame,xCenter,yCenter / 1,0,10,-5 / 1,25,11.4,-5", {"frame_rate_hz": 25}, 1, 1.4),
        ("# time [ms], x [m], y [m] / 0,0,0 / 10000,14,0", {}, 10, 14),
        ("# framerate: 25 / # id frame x/cm y/cm z/cm / 1 0 0 0 170 / 1 25 140 0 170 / 1 50 280 0 170", {}, 2, 2.8),
        ("# id frame x/m y/m / 1 0 0.0 0.0 / 1 25 1.4 0.0", {"frame_rate_hz": 25}, 1, 1.4),
        ("time,x,y / ms,ft,ft / 0,0,0 / 10000,50,0", {}, 10, 15.24),
        (f"{FEATURE % (0, 55.711)} / \x1e{FEATURE % (10, 55.7111)}", {}, 10, NORTH_M),
        (
            "time,lat,lon / 2025-03-30 01:59:55 CET,55.7110,13.21 / 2025-03-30 03:00:05 CEST,55.7111,13.21",
            {},
            10,
            NORTH_M,
        ),
        (
            "time,lat,lon / 2025-03-30 01:59:55 GMT+1,55.7110,13.21 / 2025-03-30 03:00:05 GMT+2,55.7111,13.21",
            {},
            10,
            NORTH_M,
        ),
        (
            "time,lat,lon / 2025-03-30 01:59:55 IST,55.7110,13.21 / 2025-03-30 02:00:05 IST,55.7111,13.21",
            {},
            10,
            NORTH_M,
        ),
        (
            "Vehicle_ID,Frame_ID,Global_Time,Local_X,Local_Y / 1,0,1600000000000,12,100 / 1,2,1600000000200,12,108",
            {},
            0.2,
            2.4384,
        ),
    ],
)
def test_the_layouts_of_public_traces(file, text, keys, time_s, length_m):
    (route,) = routes(file(text), **keys).values()
    assert (route.times_s[-1], route.distances_m[-1]) == pytest.approx((time_s, length_m), abs=2e-3)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,id,x,y / 0,a,0,0 / 25,a,1.4,0", {"frame_rate_hz": 25}, "'t' is taken as times.*columns.frame"),
        ("t,x,y / ticks,m,m / 0,0,0 / 25,14,0", {}, "'ticks' is no unit that we know"),
        ("t,x,y / 0,0,0 / 25,14,0", {"speed_mps": 2}, "`speed_mps` has no effect"),
        (
            "Fleet number,time,x,y / 101,0,0,0 / 202,30,1000,0 / 101,60,300,0 / 202,90,1300,0",
            {},
            "'Fleet number'.*columns.user",
        ),
    ],
)
def test_what_a_trace_leaves_open_is_warned_of(file, text, keys, message):
    with pytest.warns(ss.ScenarioWarning, match=message):
        routes(file(text), **keys)


def test_a_user_who_never_moves_keeps_the_heading(file):
    with pytest.warns(ss.ScenarioWarning, match="nobody moves"):
        (route,) = routes(file("time,x_m,y_m,heading / 0,5,5,45 / 9,5,5,45")).values()
    assert np.degrees(route.headings_rad) == pytest.approx(45)


def test_only_vehicles_and_their_passengers_are_in_a_car(file):
    row = '<{} id="{}" x="{}" y="{}" angle="0" speed="1"/>'
    movers = [("vehicle", "car", 100), ("person", "rider", 100), ("person", "walker", -100)]
    steps = [f'<timestep time="{t}">{"".join(row.format(*each, t) for each in movers)}</timestep>' for t in (0, 1)]
    trace = Trace(file=file(f"<fcd-export>{''.join(steps)}</fcd-export>"), in_car=True)
    found = {name: own.in_car for own, name, _ in trace_users([read_file(trace)], Frame())}
    assert found == {"car": True, "rider": True, "walker": False}


def packets(path, direction="downlink", **keys):
    return list(PacketLog(Traffic(kind="file", file=path, **keys), direction, {"u": (0, 9)}).arrivals("u", 0, None))


def test_a_capture_and_a_trace_of_frames(file):
    capture = file("No.,Time,Source,Destination,Length / 1,0,192.0.2.1,192.0.2.7,1200 / 2,0.015,192.0.2.7,192.0.2.1,60")
    with pytest.raises(ss.InputError, match=r"'Destination' has '192.0.2.7'.*flows"):
        packets(capture)
    assert packets(capture, flows={"u": "192.0.2.7"}) == [(0, 1200)]
    assert packets(capture, "uplink", flows={"u": "192.0.2.7"}) == [(0.015, 60)]
    frames = file("# CSV Format: burstSizeBytes, timeToNextFrameSeconds / 20000,0.019 / 24000,0.021 / 22000,0.020")
    assert packets(frames) == [(0, 20000), (0.019, 24000), (0.04, 22000)]


@pytest.mark.parametrize("bare", [False, True])
def test_cuts_that_miss_the_peak_lose_nothing_twice(file, bare):
    """17 dBi, 30° to the right and 10° down. Both cuts go through the boresight."""
    angles = np.arange(-180, 180, 5)
    across = np.minimum(12 * ((angles - 30) / 65) ** 2 + 3, 30)
    down = np.minimum(12 * ((angles - 10) / 20) ** 2 + 12 * (30 / 65) ** 2, 30)
    if bare:
        rows = [
            "angle,horizontal_db,vertical_db",
            *(f"{a},{17 - h},{17 - v}" for a, h, v in zip(angles, across, down, strict=True)),
        ]
    else:
        rows = ["GAIN 17 dBi"]
        for name, cut in (("HORIZONTAL", across), ("VERTICAL", down)):
            rows += [f"{name} 72", *(f"{a % 360} {loss}" for a, loss in zip(angles, cut, strict=True))]
    gain_db = 20 * np.log10(np.abs(read_pattern(file(" / ".join(rows)))[0].table[0, 80, :, 0]))
    assert gain_db[[150, 180]] == pytest.approx([17, 14.44], abs=0.01)


@pytest.mark.parametrize(
    "tags", ['"building": "roof"', '"building": "carport"', '"min_height": 12', '"building:min_level": 2']
)
def test_what_is_open_below_blocks_nothing(file, tags):
    ring = '{"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [9, 9], [0, 0]]]}'
    path = file(f'{{"type": "Feature", "properties": {{{tags}}}, "geometry": {ring}}}')
    with warnings.catch_warnings(record=True, action="always") as said:
        assert not len(read_footprints(Buildings(file=path, coordinates="metres"), Frame()))
        buildings = {"file": path, "coordinates": "metres"}
        assert column(simulate("urban-micro", [stand(900, 9)], buildings=buildings, duration_s=0).table("links"), "los")
    assert "not solid to the ground" in str(said[0].message)
