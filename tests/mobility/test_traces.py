import csv
import gzip
import io
import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest

from tests.builders import column, simulate

CLEAN = "user,time_s,x_m,y_m\nBjörn,0,1.5,2\nBjörn,2.5,4,2\nb,1,0,-7.25\nb,3,0,1000.5\n"
EXPECTED = [["Björn", 0, 1.5, 2, 1.5], ["Björn", 2.5, 4, 2, 1.5], ["b", 1, 0, -7.25, 1.5], ["b", 3, 0, 1000.5, 1.5]]
ROWS = CLEAN.splitlines()
FCD = """<fcd-export>
<timestep time="0.00"><vehicle id="Björn" x="1.5" y="2" speed="3"/></timestep>
<timestep time="1.00"><person id="b" x="0" y="-7.25"/></timestep><timestep time="2.00"/>
<timestep time="2.50"><vehicle id="Björn" x="4" y="2"/></timestep>
<timestep time="00:00:03"><person id="b" x="0" y="1000.5"/></timestep>
</fcd-export>"""
GPX = """<gpx version="{0}" xmlns="http://www.topografix.com/GPX/{0}"><trk><name>run</name><trkseg>
<trkpt lat="60.000" lon="10.000"><ele>412</ele><time>2026-03-01T10:00:00Z</time></trkpt></trkseg><trkseg>
<trkpt lat="60.010" lon="10.030"><time>2026-03-01T11:05:00.5+01:00</time></trkpt>
</trkseg></trk></gpx>"""


@pytest.fixture
def read(cli, tmp_path):
    def call(content, *options, name="trace.csv", status=0):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        outcome = cli("routes", name, *options, status=status)
        return outcome.err if status else parsed(outcome.out)

    return call


def parsed(text):
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["user", "time_s", "x_m", "y_m", "z_m"]
    return [[user, *map(float, values)] for user, *values in rows]


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "other headers": "\n".join([" ID , T , X , Y ", *ROWS[1:]]),
    "title and empty rows": "\n".join(["Walk, 3 May", "", ROWS[0], ",,,", *ROWS[1:], ""]),
    "unsorted and repeated": "\n".join([ROWS[0], *ROWS[:0:-1], ROWS[1]]),
    "zones": "id,time,x,y\nBjörn,2026-01-01T00:00:00Z,1.5,2\nBjörn,2026-01-01T01:00:02.5+01:00,4,2\n"
    "b,2025-12-31 19:00:01-05:00,0,-7.25\nb,2026-01-01T00:00:03Z,0,1000.5",
    "gzip": gzip.compress(CLEAN.encode()),
    "FCD": FCD,
    "gzipped FCD": gzip.compress(FCD.encode()),
    "FCD in UTF-16": ('<?xml version="1.0" encoding="UTF-8"?>' + FCD).encode("utf-16"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_alike_however_it_was_saved(read, form):
    assert read(SAVED[form], name="TRACE.TXT") == EXPECTED


def test_parquet(read):
    file = io.BytesIO()
    pq.write_table(pa.table(dict(zip(["ID", "t", "x", "y", "z"], zip(*EXPECTED, strict=True), strict=True))), file)
    assert read(file.getvalue(), name="t.parquet") == EXPECTED


@pytest.mark.parametrize("version", ["1/0", "1/1"])
def test_gpx_keeps_distances_on_the_ellipsoid(read, version):
    start, (name, time_s, x_m, y_m, z_m) = read(GPX.format(version), name="t.gpx")
    bearing_deg, _, distance_m = pyproj.Geod(ellps="WGS84").inv(10, 60, 10.03, 60.01)
    assert (start, name, time_s, z_m) == (["run", 0, 0, 0, 1.5], "run", 300.5, 1.5)
    assert (np.degrees(np.arctan2(x_m, y_m)), np.hypot(x_m, y_m)) == pytest.approx((bearing_deg, distance_m), abs=1e-3)


def test_ns2_cuts_a_movement_short(read):
    text = "$node_(3) set X_ 0\n$node_(3) set Y_ 0\n"
    text += '$ns_ at 1 "$node_(3) setdest 100 0 2"\n$ns_ at 6 "$node_(3) setdest 10 8 4"'
    assert read(text) == [["3", 0, 0, 0, 1.5], ["3", 1, 0, 0, 1.5], ["3", 6, 10, 0, 1.5], ["3", 8, 10, 8, 1.5]]


def test_bonnmotion(read):
    assert read("0 1 2 5 3 4\n0 7 7\n", name="a.movements") == [
        ["0", 0, 1, 2, 1.5],
        ["0", 5, 3, 4, 1.5],
        ["1", 0, 7, 7, 1.5],
        ["1", 5, 7, 7, 1.5],
    ]


def test_geojson_lines_take_a_speed(read):
    line = json.dumps({"type": "LineString", "coordinates": [[0, 0], [0.001, 0]]})
    assert "speed_mps" in read(line, status=2)
    assert read(line, "--speed-mps", 2)[1][1:3] == pytest.approx([111.31949 / 2, 111.31949])


def test_pedestrian_tables_take_a_frame_rate(read):
    text = "10.0\t1.0\t8.46\t3.59\n20.0\t1.0\t9.57\t3.79\n"
    assert "frame_rate_hz" in read(text, status=2)
    assert read(text, "--frame-rate-hz", 25) == [["1", 0.4, 8.46, 3.59, 1.5], ["1", 0.8, 9.57, 3.79, 1.5]]


@pytest.mark.parametrize(
    ("text", "words", "setting", "rows"),
    [
        (CLEAN + "b,3,5,5\n", ["line 6", "two places", "line 5"], "duplicates=last", 4),
        (CLEAN + "b,4,,5\n", ["line 6", "x is missing"], "missing=skip", 4),
        (
            "id,t,x,y\na,0,13.20881,55.71141\na,1,13.20883,55.71142\n",
            ["line 2", "degrees or metres"],
            "coordinates=degrees",
            2,
        ),
        ('id,t,x,y\na,0,"1,234",5\na,1,"2,345",5\n', ["line 2", "decimals or thousands"], "decimal=,", 2),
        ("id,t,x,y\na,1767225600000,1,5\na,1767225601000,2,5\n", ["line 2", "3,000 years"], "time_unit=ms", 2),
        ("id,t,x,y\na,-5,1,5\na,1,2,5\n", ["line 2", "before 0 s"], "time_zero=-5", 2),
        ("id,t,east,y\na,0,1,5\na,1,2,5\n", ["no x column"], "columns.x=east", 2),
    ],
)
def test_an_unclear_file_names_the_line_the_cause_and_the_setting(read, text, words, setting, rows):
    message = read(text, status=2)
    assert all(word in message for word in ["trace.csv", *words, re.split("[=.]", setting)[0]]), message
    assert len(read(text, "--set", setting)) == rows


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><gpx>&b;</gpx>', "entity declarations are refused"),
        ("<gpx>" + "<a>" * 100, "nested more than 64"),
        ('{"type":' + "[" * 100_000, "nested too deeply"),
        (FCD[:-30], "line 5: not well-formed"),
        (gzip.compress(b" " * 2**27), "unpacks to more than"),
        (b"\x89PNG\0\1\2" * 9, "binary file"),
        ("", "is empty"),
        ("some notes", "the headers are 'some', 'notes'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_broken_and_oversized_files_are_refused(read, content, cause):
    assert cause in read(content, status=2)


def test_users_are_selected_by_name_time_and_area(read):
    assert read(CLEAN, "--user", "B*") == EXPECTED[:2]
    assert read(CLEAN, "--set", "area.box_m=[-1,500,1,600]") == EXPECTED[2:]
    assert read(CLEAN, "--set", "time_span_s=[0.25,0.5]") == [["Björn", 0.25, 1.75, 2, 1.5], ["Björn", 0.5, 2, 2, 1.5]]


def test_a_name_that_a_spreadsheet_would_run_is_printed_as_text_and_reads_back(read, cli, tmp_path):
    assert read(CLEAN.replace("b,", "=1+1,"))[0][0] == "'=1+1"
    (tmp_path / "again.csv").write_text(cli("routes", "trace.csv").out, "utf-8")
    assert simulate(traces=[{"file": "again.csv"}], tables=["tracks"]).users == ["=1+1", "Björn"]


def test_geographic_traces_and_base_stations_share_the_recorded_frame(tmp_path):
    (tmp_path / "t.csv").write_text("id,t,Lat,Lon\na,1,48.001,11.002\na,3,48.001,11.003\n")
    mast = {"name": "bs", "latitude_deg": 48.0, "longitude_deg": 11.0, "height_m": 20}
    run = simulate(
        stations=[mast], traces=[{"file": str(tmp_path / "t.csv")}], tables=["tracks"], rate_hz=1, duration_s=9
    )
    tracks = run.table("tracks")
    back = pyproj.Transformer.from_crs(run.manifest["frame"]["crs"], "EPSG:4326").transform(
        column(tracks, "x_m"), column(tracks, "y_m")
    )
    np.testing.assert_allclose(back, [[48.001] * 3, [11.002, 11.0025, 11.003]], atol=1e-7, rtol=0)
    assert column(tracks, "time_s").tolist() == [1, 2, 3]
    assert run.manifest["base_stations"][0]["position_m"] == pytest.approx([0, 0, 20], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("fcd_circles.xml", "<vehicle "),
        ("fcd_persons.xml", "<(vehicle|person) "),
        ("fcd_generated_persons_geo.xml", "<(vehicle|person) "),
        ("cerknicko_jezero.gpx", "<trkpt "),
    ],
)
def test_real_files_lose_no_sample(cli, shared, name, sample):
    path = shared / "traces" / name
    assert len(parsed(cli("routes", path).out)) == len(re.findall(sample, path.read_text("utf-8")))


@pytest.mark.filterwarnings("ignore::scenario_sim.ScenarioWarning")
@pytest.mark.parametrize(
    "name",
    [
        "bonnmotion.ns_movements",
        "bonnmotion_small.movements",
        "cerknicko_jezero.gpx",
        "dc_line.geojson",
        "fcd_circles.xml",
        "fcd_generated_persons_geo.xml",
        "fcd_persons.xml",
    ],
)
def test_real_files_run_at_plausible_speeds(shared, name):
    trace = {"file": str(shared / "traces" / name), "speed_mps": 5}
    run = simulate(traces=[trace], duration_s=20, tables=["tracks", "links"], rate_hz=1)
    assert 0.1 < np.hypot(*(column(run.table("tracks"), axis) for axis in ("vx_mps", "vy_mps"))).max() < 60
    assert np.isfinite(column(run.table("links"), "gain_db")).all()


def test_a_summary_row_is_pointed_out(cli, tmp_path):
    (tmp_path / "sums.csv").write_text("id,t,x,y\na,0,1,2\na,1,3,4\nTotal,1,4,6\n")
    assert "line 4: 'Total' is read as a user" in cli("routes", "sums.csv").err


def test_geojson_types_may_be_in_any_case(cli, tmp_path):
    (tmp_path / "way.json").write_text('{"type": "LINESTRING", "coordinates": [[0, 0], [30, 40]]}')
    assert "10.0,30.0,40.0" in cli("routes", "way.json", "--speed-mps", 5, "--set", "coordinates=metres").out
