"""The power, carrier, bandwidth and offset in a site list, in the units that operators use."""

import functools

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Floats, Ints, decibels
from scenario_sim.channel.antennas import build_antenna
from scenario_sim.errors import warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.headers import HERTZ, fold, unit_in, with_units
from scenario_sim.inputs.unread import mostly_within, warn_of_unread
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.cells import CellKeys
from scenario_sim.scenario.loading import validate
from scenario_sim.scenario.settings import SiteList

_POWERS = ["power", "tx_power", "transmit_power", "max_power", "max_tx_power", "conducted_power", "output_power"]
_CARRIERS = ["carrier", "frequency", "freq", "downlink", "dl_frequency", "dl_freq", "downlink_frequency"]
_CARRIERS += ["carrier_frequency", "centre_frequency", "center_frequency", "tx_frequency"]
_BANDWIDTHS = ["bandwidth", "bw", "channel_bandwidth", "dl_bandwidth"]
_WATTS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3, "kw": 1e3}
_OVER_DBM = {"dbm": 0.0, "dbw": 30.0}
RADIO_COLUMNS = {
    "power": with_units(_POWERS, _OVER_DBM | _WATTS),
    "eirp": with_units(["eirp", "max_eirp", "erp"], _OVER_DBM | _WATTS),
    "carrier": with_units(_CARRIERS, HERTZ),
    "arfcn": ["nr_arfcn", "earfcn", "earfcn_dl", "dl_earfcn", "arfcn", "arfcn_dl"],
    "bandwidth": with_units(_BANDWIDTHS, HERTZ),
    "offset": ["offset_db", *with_units(["cell_individual_offset", "cio", "cell_offset"], ["db"])],
}
# The first channel number of each range, and its frequency in MHz. TS 36.101, table 5.7.3-1, steps by 0.1 MHz.
_LTE_RANGES = {
    range(600): 2110, range(600, 1200): 1930, range(1200, 1950): 1805, range(1950, 2400): 2110,
    range(2400, 2650): 869, range(2750, 3450): 2620, range(3450, 3800): 925, range(5010, 5180): 729,
    range(5180, 5280): 746, range(5280, 5380): 758, range(5730, 5850): 734, range(6150, 6450): 791,
    range(8040, 8690): 1930, range(8690, 9040): 859, range(9210, 9660): 758, range(9920, 10360): 1452,
    range(37750, 38250): 2570, range(38250, 38650): 1880, range(38650, 39650): 2300, range(39650, 41590): 2496,
    range(41590, 43590): 3400, range(43590, 45590): 3600, range(55240, 56740): 3550, range(66436, 67336): 2110,
    range(68586, 68936): 617,
}  # fmt: skip
# TS 38.104, table 5.4.2.1-1, with the step in MHz. No band lies below the first, so it is clear of LTE's numbers.
_NR_RANGES = {
    range(90_000, 600_000): (450.0, 0.005),
    range(600_000, 2_016_667): (3000.0, 0.015),
    range(2_016_667, 3_279_166): (24250.08, 0.06),
}
_DIPOLE_DBI = 2.15


def _arfcn_hz(table: Table) -> Floats:
    numbers = table.numbers("arfcn", np.nan)
    megahertz = np.full(len(table), np.nan)
    for own, (first, step) in ({own: (first, 0.1) for own, first in _LTE_RANGES.items()} | _NR_RANGES).items():
        inside = (numbers >= own.start) & (numbers < own.stop)
        megahertz[inside] = first + step * (numbers[inside] - own.start)
    if "earfcn" not in fold(table.headers["arfcn"]) and (numbers < 90_000).any():
        warn(
            f"{table.path}: numbers under 90,000 in {table.headers['arfcn']!r} are taken as LTE's, and not as "
            "GSM's or UMTS's."
        )
    cause = "this channel number is in no band that we know. Give a column of frequencies as `columns.carrier`."
    table.refuse(np.isnan(megahertz) & ~np.isnan(numbers), cause)
    return np.asarray((megahertz * 1e6).round())


def _hertz(table: Table, name: str, usual_hz: float) -> Floats:
    """Without a unit in the header, the values have the one that brings them nearest to the usual."""
    values = table.numbers(name, np.nan)
    size = unit_in(table.headers.get(name, "").lower(), HERTZ, _CARRIERS + _BANDWIDTHS)
    if size is None and (values > 0).any():
        size = min(HERTZ.values(), key=lambda each: abs(np.log(each * np.median(values[values > 0]) / usual_hz)))
    return np.asarray((values * (size or 1.0)).round())


def _dbm(table: Table, name: str) -> Floats:
    values = table.numbers(name, np.nan)
    header = table.headers[name]
    names = [*_POWERS, "eirp", "erp"]
    if watts := unit_in(header.lower(), _WATTS, names):
        table.refuse(values <= 0, f"{header} is not above 0. Give the power, or leave the cell empty.")
        return decibels(values * watts * 1e3)
    if not fold(header).endswith(tuple(_OVER_DBM)):
        warn(f"{table.path}: {header!r} has no unit, and is taken as dBm. For watts, call it {name}_w.")
    return values + 30 * fold(header).endswith("dbw")


def _peak_gain_db(array: Array, carrier_hz: float) -> float:
    """Of one port. The beams that several ports can form are left out."""
    antenna = build_antenna(array, SPEED_OF_LIGHT_MPS / carrier_hz).centred
    azimuth, elevation = np.meshgrid(np.radians(np.arange(0, 360, 5)), np.radians(np.arange(-90, 91)))
    toward = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    return float(antenna.gain_db(toward.reshape(-1, 3)).max())


def _powers_dbm(table: Table, rows: Ints, arrays: list[Array], carriers_hz: Floats) -> Floats:
    if "power" in table and "eirp" not in table.settled:
        return _dbm(table, "power")[rows]
    if "eirp" not in table:
        return np.full(len(rows), np.nan)
    header = table.headers["eirp"]
    level = {"azimuth_deg": 0.0, "tilt_deg": 0.0}
    peak_db = functools.cache(_peak_gain_db)
    pairs = zip(arrays, np.nan_to_num(carriers_hz, nan=3.5e9).tolist(), strict=True)
    gains_db = np.array([peak_db(array.model_copy(update=level), carrier_hz) for array, carrier_hz in pairs])
    if "eirp" not in table.settled:
        warn(
            f"{table.path}: {header!r} is taken as radiated, so the conducted power is that less the peak gain "
            f"of one port, up to {gains_db.max():.1f} dBi here. `columns.eirp` confirms that, and "
            "`columns.power` takes it as conducted."
        )
    return np.asarray(_dbm(table, "eirp")[rows] + _DIPOLE_DBI * fold(header).startswith("erp") - gains_db)


def cell_keys_of(table: Table, settings: SiteList, rows: Ints, arrays: list[Array]) -> list[CellKeys]:
    """The list's own keys stand in for empty cells."""
    by_number = "arfcn" in table and ("carrier" not in table or "arfcn" in table.settled)
    carriers_hz = (_arfcn_hz(table) if by_number else _hertz(table, "carrier", 4e9))[rows]
    columns = {
        "carrier_hz": carriers_hz,
        "power_dbm": _powers_dbm(table, rows, arrays, carriers_hz),
        "bandwidth_hz": _hertz(table, "bandwidth", 20e6)[rows],
        "offset_db": table.numbers("offset", np.nan)[rows],
    }
    if settings.power_dbm is None and "eirp" not in table:
        warn_of_unread(
            table,
            "power",
            "all cells have one power",
            r"pow|pwr|e?irp|erp$|leistung|puiss|poten|effekt|dbm|watt",
            mostly_within(-30, 1e5),
        )
    if settings.carrier_hz is None and "arfcn" not in table:
        warn_of_unread(
            table,
            "carrier",
            "all cells have one carrier",
            r"fre[qkc]|fréq|band(?!w|br)|carrier|arfcn|[gm]hz",
            mend="give its frequencies as columns.carrier, or channel numbers as columns.arfcn",
        )
    if settings.bandwidth_hz is None:
        warn_of_unread(
            table, "bandwidth", "all cells have one bandwidth", r"bandw|bandbr|^bw|largeur", mostly_within(1, 1e9)
        )
    usual = dict(settings.cell_keys())
    return [
        validate(
            CellKeys,
            usual | {key: float(own[at]) for key, own in columns.items() if not np.isnan(own[at])},
            table.place(row),
        )
        for at, row in enumerate(rows)
    ]
