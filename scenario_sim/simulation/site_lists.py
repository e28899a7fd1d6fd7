"""Base stations from an operator's or a regulator's table."""

import statistics
from collections import Counter

import numpy as np
import shapely

from scenario_sim.arrays import Floats, Ints
from scenario_sim.errors import InputError, tell, warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.frame import DEGREES, LOCAL, Frame
from scenario_sim.inputs.geometry_cells import with_points
from scenario_sim.inputs.headers import METRES, with_units
from scenario_sim.inputs.places import PLACE_COLUMNS, PLACE_LABELS, lengths_m, local_places_m
from scenario_sim.inputs.tables import read_table
from scenario_sim.inputs.unread import mostly_within, numbers_in, warn_of_unread
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.limits import MOST_STATIONS, refuse_over
from scenario_sim.scenario.settings import BaseStation, SiteList
from scenario_sim.simulation.site_radios import RADIO_COLUMNS, cell_keys_of

_ANGLES = ("deg", "degrees")
_COLUMNS = (
    PLACE_COLUMNS
    | RADIO_COLUMNS
    | {
        "name": [
            "name",
            "base_station",
            "cell_name",
            "cell",
            "cell_id",
            "sector_id",
            "sector_name",
            "eci",
            "nci",
            "ci",
            "id",
        ],
        "site": ["site", "site_name", "site_id", "enodeb_id", "enb_id", "gnb_id", "enodeb", "enb", "gnb"],
        "height": with_units(["height", "antenna_height", "ant_height", "height_agl", "agl", "z"], METRES),
        "azimuth": with_units(["azimuth", "az", "azi", "bearing", "antenna_azimuth", "direction"], _ANGLES),
        "tilt": with_units(["mechanical_tilt", "mech_tilt", "m_tilt", "tilt", "downtilt"], _ANGLES),
        "total_tilt": with_units(["total_tilt", "tilt_total", "total_downtilt"], _ANGLES),
        "electrical_tilt": with_units(["electrical_tilt", "elec_tilt", "e_tilt"], _ANGLES),
    }
)
_LABELS = ["name", "site", *PLACE_LABELS]
_NOTABLE_STEP_M = 3.0


def _distinct(names: list[str]) -> list[str]:
    """NAME, NAME (2), …"""
    seen = Counter[str]()
    return [f"{name} ({seen[name]})" if seen.update([name]) or seen[name] > 1 else name for name in names]


def _positions_m(table: Table, settings: SiteList, frame: Frame) -> tuple[Floats, str, tuple[str, str]]:
    places_m, crs, names = local_places_m(table, settings, frame)
    lost = np.asarray(np.isnan(places_m).any(axis=1))
    table.refuse(lost, "the position is missing, or 0° and 0°, which is no place. Fill it in or remove the row.")
    positions_m = np.column_stack([places_m, lengths_m(table, "height", settings.length_unit, np.nan)])
    positions_m[np.isnan(positions_m[:, 2]), 2] = settings.height_m
    table.refuse(np.asarray((np.abs(positions_m) > 1e8).any(axis=1)), "this is over 1e8 m away. Give it in metres.")
    return positions_m, crs, names


def _level_sectors(table: Table, positions_m: Floats, rows: Ints, site_names: list[str]) -> None:
    """The sectors of a site share its shadowing and its clusters, so they get one height: their median."""
    masts: dict[tuple[float, float, str], list[int]] = {}
    for row in rows.tolist():
        masts.setdefault((positions_m[row, 0], positions_m[row, 1], site_names[row]), []).append(row)
    given_m = positions_m[:, 2].copy()
    for own in masts.values():
        positions_m[own, 2] = statistics.median(given_m[own])
    if (moved := np.abs(positions_m[:, 2] - given_m) > _NOTABLE_STEP_M).any():
        warn(
            f"{table.place(int(moved.argmax()))}: sectors in one place get their median height, which moves "
            f"{moved.sum():,} by over {_NOTABLE_STEP_M:g} m. To keep them apart, give them different sites."
        )


def _tilts_deg(table: Table) -> Floats:
    """A total tilt holds the other two already."""
    mechanical, electrical, total = (table.numbers(name, np.nan) for name in ("tilt", "electrical_tilt", "total_tilt"))
    summed = np.where(np.isnan(electrical), mechanical, np.nan_to_num(mechanical) + electrical)
    return np.where(np.isnan(total), summed, total)


def _warn_of_defaults(table: Table, settings: SiteList, positions_m: Floats) -> None:
    mast = np.unique(positions_m[table.sampled, :2], axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(mast, kind="stable")

    def a_third_of_a_turn_apart(cells: list[str]) -> bool:
        steps = np.abs(np.diff(numbers_in(cells)[order]))[np.diff(mast[order]) == 0]
        steps = steps[steps > 0]
        return (
            mostly_within(-180, 360)(cells) and len(steps) > 1 and np.mean(np.abs(np.abs(steps - 180) - 60) < 35) > 0.6
        )

    def mast_heights(cells: list[str]) -> bool:
        values = numbers_in(cells)
        counts_rows = len(values) > 1 and (np.diff(values) == 1).all()
        return mostly_within(2, 120)(cells) and np.nanmedian(values) >= 10 and not counts_rows

    array_keys = settings.array.model_fields_set if settings.array else set()
    if "height_m" not in settings.model_fields_set:
        words = r"heig|h[gt]t|ht$|agl|alt|elev|h[oö]e?he|haut|hoog|h[oöø]jd|wysok|korkeus"
        instead = f"every antenna is {settings.height_m:g} m high"
        warn_of_unread(table, "height", instead, words, mostly_within(0, 700), mast_heights)
    if "azimuth_deg" not in array_keys:
        words = r"az[iy]m|acim|^az|orient|bearing|direc|heading|richt|rikt|angle"
        warn_of_unread(
            table, "azimuth", "no antenna has a direction", words, mostly_within(-180, 360), a_third_of_a_turn_apart
        )
    if "tilt_deg" not in array_keys and "total_tilt" not in table:
        tilt = r"(?=.*(tilt|neig|inclin))"
        for name, words in (("tilt", rf"^{tilt}(?!.*ele)"), ("electrical_tilt", rf"^{tilt}.*ele")):
            warn_of_unread(table, name, f"the {name.replace('_', ' ')} is 0°", words, mostly_within(-90, 90))


def _array(settings: SiteList, azimuth_deg: float, tilt_deg: float) -> Array:
    array = settings.array or Array()
    pointed = not np.isnan(azimuth_deg)
    own: dict[str, object] = {"azimuth_deg": azimuth_deg % 360} if pointed else {}
    own |= {"pattern": "sector"} if pointed and "pattern" not in array.model_fields_set else {}
    return array.model_copy(update=own | ({} if np.isnan(tilt_deg) else {"tilt_deg": tilt_deg}))


def read_site_list(settings: SiteList, frame: Frame) -> list[BaseStation]:
    """Electrical and mechanical tilt add up, and turn the array as a whole."""
    table = read_table(
        settings.file,
        _COLUMNS,
        columns=settings.columns,
        essential=["latitude", "longitude"],
        labels=_LABELS,
        encoding=settings.encoding,
        decimal=settings.decimal,
    )
    table, point = with_points(table, settings.axis_order)
    if point is not None:
        table.refuse(point > 0, "this cell holds a line. Give a base station one point.")
    if not len(table):
        raise InputError(f"{settings.file}: there are no rows under the header. Add the base stations.")
    positions_m, crs, used = _positions_m(table, settings, frame)
    rows = (
        np.flatnonzero(shapely.intersects_xy(settings.area.polygon(), *positions_m[:, :2].T))
        if settings.area
        else np.arange(len(table))
    )
    refuse_over(MOST_STATIONS, len(rows), str(settings.file), "it has {} base stations", "Set `area`")
    if not len(rows):
        raise InputError(f"{settings.file}: `area` leaves none of its {len(table):,} base stations. Widen it.")
    _warn_of_defaults(table, settings, positions_m)
    azimuths_deg = table.numbers("azimuth", np.nan)
    tilts_deg = _tilts_deg(table)
    table.refuse(
        (np.abs(azimuths_deg) > 360) | (np.abs(tilts_deg) > 90), "the azimuth or the tilt is no angle. Give degrees."
    )
    if settings.azimuths == "compass":
        azimuths_deg = (
            90.0
            if crs == LOCAL
            else round(np.degrees(frame.north_rad(positions_m[rows[0], :2], DEGREES, str(table.path))), 6)
        ) - azimuths_deg
    labels = {key: table.text(key) if key in table else [""] * len(table) for key in ("name", "site")}
    given = [settings.prefix + (labels["name"][row] or labels["site"][row] or f"cell{row}") for row in rows]
    if (names := _distinct(given)) != given and "name" in table:
        warn(
            f"{settings.file}: some names occur again, and become NAME (2), NAME (3), …. `columns.name` chooses "
            "another column."
        )
    _level_sectors(table, positions_m, rows, labels["site"])
    first_rows: dict[tuple[float, ...], tuple[int, str]] = {}
    for row, name in zip(rows, names, strict=True):
        first_rows.setdefault(tuple(positions_m[row]), (int(row), name))
    titles = [
        settings.prefix + labels["site"][row] if labels["site"][row] else name for row, name in first_rows.values()
    ]
    sites = dict(zip(first_rows, _distinct(titles), strict=True))
    headers = [
        table.headers[key]
        for key in ("name", "site", *used, "height", "azimuth", "tilt", "electrical_tilt", "total_tilt", *RADIO_COLUMNS)
        if key in table
    ]
    width_m, depth_m = np.ptp(positions_m[rows, :2], axis=0)
    tell(
        f"{settings.file}: {len(rows):,} base stations at {len(sites):,} sites, over {width_m:,.0f} × {depth_m:,.0f} m "
        f"(columns {', '.join(dict.fromkeys(headers))})"
    )
    arrays = [_array(settings, float(azimuths_deg[row]), float(tilts_deg[row])) for row in rows]
    keys = cell_keys_of(table, settings, rows, arrays)
    return [
        BaseStation.model_construct(
            name=name,
            site=sites[tuple(positions_m[row])],
            position_m=tuple(positions_m[row].tolist()),
            array=array,
            **dict(own),
        )
        for row, name, array, own in zip(rows, names, arrays, keys, strict=True)
    ]
