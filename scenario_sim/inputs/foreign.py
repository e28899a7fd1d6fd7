"""Formats that turn up in the wrong place or that we do not read, each with a way on."""

import re
from pathlib import Path

from scenario_sim.errors import InputError

_TO_GPX = "Convert it with `gpsbabel -i {} -f FILE -o gpx -F track.gpx`"
_TO_STREETS = "Convert it with SUMO's `netconvert --{}-files FILE -o streets.net.xml`"
_TO_GIS = "Convert it with GDAL's `ogr2ogr map.gpkg FILE`"
_RUN_SUMO = "Run `sumo` with `--fcd-output fcd.xml`, and give that file in [[traces]]"
_AS_CSV = "Write its positions as CSV with the columns user, time_s, x_m and y_m"
_MAP = "It belongs in [streets] or [buildings]"
_BINARY = {
    rb".{8}\.FIT": ("a Garmin FIT file", _TO_GPX.format("garmin_fit")),
    rb"\xb5\x62[\x01-\x13]": ("a u-blox UBX log", "Have the receiver or u-center write NMEA"),
    rb"MATLAB \d": ("a MATLAB file", "Write the variables as a table, with `writetable(T, 'file.csv')`"),
    rb"\x89HDF": ("an HDF5 file", f"{_AS_CSV}, for example with h5py and pandas"),
    rb"\x93NUMPY": ("a NumPy array", "Write it with `numpy.savetxt(..., delimiter=',', header='time_s,x_m,y_m')`"),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Load it yourself, and write it with `to_csv` or `to_parquet`"),
    rb"ARROW1": ("an Arrow file", "Write it as Parquet, with `pyarrow.parquet.write_table`"),
    rb"#ROSBAG|\x89MCAP": ("a ROS bag", "Write the topic as CSV, for example with `rostopic echo -b FILE -p TOPIC`"),
    rb"\xff\xe0\x04o5": ("an o5m map", "Convert it with `osmconvert FILE -o=map.osm.pbf`"),
    rb".{6}OSMHeader": ("an OpenStreetMap extract", _MAP),
    rb"\x00\x00\x27\x0a|fgb\x03|SQLite format 3.{53}GP": ("a GIS layer", _MAP),
    rb"SQLite format 3": ("an SQLite database", "Export the table, with `sqlite3 -header -csv FILE 'select ...'`"),
    rb"AC10\d\d|\s*0\s+SECTION\s": ("a CAD drawing", f"Save it as DXF. {_TO_GIS}"),
    rb"%PDF": ("a PDF document", "Give the data that it was made from"),
    rb"\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*|GIF8": ("a picture", "Give vector data or a table"),
    rb"PK\x03\x04|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar(\x00|  \x00)": (
        "an archive",
        "Unpack it, and name one of its files",
    ),
    rb"\xd0\xcf\x11\xe0|PAR1": ("a table", "It belongs in [[traces]] or [[site_lists]]"),
}
_XML = {
    "trainingcenterdatabase": ("a Garmin TCX file", _TO_GPX.format("gtrnctr")),
    "opendrive": ("an OpenDRIVE map", _TO_STREETS.format("opendrive")),
    "network": ("a MATSim network", _TO_STREETS.format("matsim")),
    "citymodel": ("a CityGML model", f"{_TO_GIS}, with `-dim XY`"),
    "featurecollection": ("a GML file", _TO_GIS),
    "kml": ("a KML file", f"Its tracks belong in [[traces]]. For a map: {_TO_GIS.lower()}"),
    "routes": ("SUMO's demand, which has no positions", _RUN_SUMO),
    "netstate": ("SUMO's network dump, which has no positions", _RUN_SUMO),
    "tripinfos": ("SUMO's trip summary, which has no positions", _RUN_SUMO),
    **dict.fromkeys(("configuration", "sumoconfiguration"), ("a SUMO configuration", "Name it in [sumo] as `file`")),
    **dict.fromkeys(("events", "population"), ("MATSim output", _AS_CSV)),
    **dict.fromkeys(("gpx", "fcd-export"), ("a trace", "It belongs in [[traces]]")),
    **dict.fromkeys(("net", "graphml"), ("a street network", "It belongs in [streets]")),
    **dict.fromkeys(("additional", "shapes", "polygons"), ("a set of SUMO's polygons", "It belongs in [buildings]")),
    "osm": ("an OpenStreetMap extract", _MAP),
    "html": ("a web page", "Download the raw file, and not the page that shows it"),
    "workbook": ("an Excel 2003 XML workbook", "Save it as .xlsx or CSV"),
}
_JSON = {
    "elements": ("Overpass JSON", "Run the query with [out:xml]"),
    **dict.fromkeys(
        ("locations", "timelineObjects", "semanticSegments"), ("a location history", _TO_GPX.format("googletakeout"))
    ),
    "arcs": ("TopoJSON", _TO_GIS),
    "CityObjects": ("a CityJSON model", "Export its footprints as GeoJSON, for example from QGIS"),
    "spatialReference": ("Esri JSON", _TO_GIS),
}


def refuse_binary(path: Path, head: bytes) -> None:
    """Where text is expected."""
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: this is a Git LFS pointer, and not the file. Fetch it with `git lfs pull`.")
    for mark, (name, mend) in _BINARY.items():
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"{path}: this is {name}, a binary file that is not read here. {mend}.")
    if b"\0" in head:
        raise InputError(f"{path}: this is a binary file, not text. Export it as text, such as CSV.")


def wrong_xml(path: Path, root: str, wanted: str) -> InputError:
    name, mend = _XML.get(root, (f"XML with the root <{root}>", "Convert it to one of those"))
    return InputError(f"{path}: this is {name}, where {wanted} is expected. {mend}.")


def wrong_json(path: Path, root: object) -> InputError | None:
    key = next((key for key in _JSON if isinstance(root, dict) and key in root), None)
    if isinstance(root, list):
        return InputError(
            f"{path}: this is a JSON list, not GeoJSON. Write it as CSV, with `pandas.read_json(FILE).to_csv`."
        )
    return InputError(f"{path}: this is {_JSON[key][0]}, not GeoJSON. {_JSON[key][1]}.") if key else None
