"""Tuning: read, fit, test on held-out squares, and write the scenario."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq
import tomli_w

from scenario_sim.arrays import Floats, Ints
from scenario_sim.channel.antennas import rotation
from scenario_sim.display import Tabular
from scenario_sim.errors import InputError, warn
from scenario_sim.runner.workers import one_blas_thread
from scenario_sim.scenario.environment import Tuned
from scenario_sim.scenario.loading import load_scenario, validate
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.setup import set_up
from scenario_sim.store.files import replacing, require_suffix
from scenario_sim.tuning.drive_tests import DriveTest, Readings, read_drive_test
from scenario_sim.tuning.fitting import Fit, fit
from scenario_sim.tuning.squares import Layout, Squares, squares_of, visits_of
from scenario_sim.world.kriging import Kriging, groups_of
from scenario_sim.world.tr38901 import Standard

_SQUARES_PER_TEST_SQUARE = 10
_MOST_TESTED = 20_000
_PILED_UP = 0.02  # of readings at the least level, which then is the receiver's floor
_TURNS_DEG = np.arange(-180, 180, 10)


class HeldOut(NamedTuple):
    """Errors on the black squares of a chequerboard, of a fit to the white ones."""

    side_m: float
    readings: int
    rmse_db: float
    inside_90: float  # the share of readings within the 90% interval
    law_rmse_db: float
    preset_rmse_db: float


class Prediction(NamedTuple):
    """What a tuning expects of some readings."""

    mean_dbm: Floats
    sigma_db: Floats  # with the nugget
    law_dbm: Floats  # without the shadowing


@dataclass(frozen=True, repr=False)
class Tuning(Tabular):
    """A scenario's level, fitted to a drive test."""

    scenario: Scenario
    layout: Layout
    readings: Readings
    fit: Fit
    held_out: HeldOut | None
    notes: list[str]

    def estimates(self) -> list[tuple[str, float, float]]:
        """Each fitted number: its key, its value and its standard error."""
        tuned = self.fit.tuned
        offsets = [
            (f"offsets_db.{name}", tuned.offsets_db[name], error) for name, error in self.fit.offset_errors_db.items()
        ]
        return [*((key, getattr(tuned, key), error) for key, error in self.fit.errors.items()), *offsets]

    def records(self) -> list[dict[str, Any]]:
        """The estimates."""
        return [dict(zip(("key", "value", "error"), row, strict=True)) for row in self.estimates()]

    def __repr__(self) -> str:
        tuned = self.fit.tuned
        return (
            f"<Tuning to {len(self.readings):,} readings: exponent {tuned.exponent:.2f}, σ {tuned.sigma_db:.1f} dB "
            f"over {tuned.correlation_m:.0f} m>"
        )

    def predict(self, station: Ints, places_m: Floats) -> Prediction:
        """station: [reading], the index of its cell. places_m: [reading, 2]."""
        return _predict(self.layout, self.fit, station, places_m)

    def save(self, out: str | Path, *, overwrite: bool = False) -> Scenario:
        """Writes the tuned scenario, and its residuals beside it as NAME.residuals.parquet. Returns that scenario."""
        require_suffix(out, [".toml"], "a scenario")
        if "://" in str(out):
            raise InputError(f"{out}: a scenario is a local file. Give a path.")
        out = Path(out).absolute()
        beside = out.with_suffix(".residuals.parquet")
        own = self.scenario.environment.own_keys()
        environment = {key: False if value is None else value for key, value in own.items()}
        environment |= {"tuned": dict(self.fit.tuned) | {"file": beside}}
        if not self.scenario.buildings:
            environment.setdefault("los", "blended")
        settings = _as_toml(self.scenario.model_dump(exclude_unset=True) | {"environment": environment}, out.parent)
        with replacing(out, overwrite) as draft, replacing(beside, overwrite) as table:
            pq.write_table(self.fit.residuals.table(), table)
            draft.write_text(tomli_w.dumps(settings), "utf-8")
        return load_scenario(out)


def _as_toml(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _as_toml(each, folder) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_as_toml(each, folder) for each in value]
    if isinstance(value, Path):
        return Path(os.path.relpath(value, folder.resolve())).as_posix()
    if not isinstance(value, str | int | float):
        raise InputError(f"a scenario file cannot hold {value!r:.60}. Give it to the tuned scenario afterwards.")
    return value


def _predict(layout: Layout, found: Fit, station: Ints, places_m: Floats) -> Prediction:
    tuned = found.tuned
    names = np.array(layout.deployment.station_names, object)
    offsets_m = layout.offsets_m(station, places_m)
    law_dbm = (
        layout.sent_dbm(station, offsets_m) + np.array([tuned.offsets_db.get(name, 0.0) for name in names])[station]
    )
    law_dbm -= tuned.law_db(np.linalg.norm(offsets_m, axis=1), layout.budgets.carrier_hz[station])
    kriged = np.empty((2, len(station)))
    field_of = dict(zip(names, layout.field.tolist(), strict=True))
    fields = np.array([field_of[name] for name in found.residuals.cell])
    for field, rows in groups_of(layout.field[station, None]):
        own = found.residuals.take(fields == field)
        kriged[:, rows] = Kriging(tuned, own.offsets_m, own.readings).at(offsets_m[rows, :2], own.residual_db)
    return Prediction(law_dbm + kriged[0], np.sqrt(kriged[1] + tuned.nugget_db**2), law_dbm)


def preset_dbm(layout: Layout, station: Ints, places_m: Floats) -> Floats:
    """The mean level of the untuned standard, over its two outdoor states."""
    offsets_m = layout.offsets_m(station, places_m)
    level_dbm = layout.sent_dbm(station, offsets_m)
    for (own,), rows in groups_of(station[:, None]):
        scenario = layout.deployment.layer_of(own).scenario
        standard = Standard(scenario.environment, scenario.carrier_hz)
        flat_m = np.linalg.norm(offsets_m[rows, :2], axis=1)
        user_m = np.full(len(rows), layout.height_m)
        los_db, nlos_db = standard.path_loss_db(flat_m, user_m - offsets_m[rows, 2], user_m)
        lit = {"always": 1.0, "never": 0.0}.get(str(scenario.environment.los), standard.los_probability(flat_m, user_m))
        level_dbm[rows] -= nlos_db + lit * (los_db - nlos_db)
    return level_dbm


def _held_out(
    layout: Layout, readings: Readings, fitter: Callable[[Readings], Fit], side_m: float, floor_dbm: float
) -> HeldOut | None:
    black = np.floor(readings.place_m / side_m).sum(axis=1) % 2 == 1
    try:
        found = fitter(readings.take(~black))
    except InputError:
        return None
    tested = visits_of(readings.take(black))
    tested = tested.take(slice(None, None, len(tested) // _MOST_TESTED + 1))
    if not len(tested):
        return None
    mean_dbm, sigma_db, law_dbm = _predict(layout, found, tested.station, tested.place_m)
    predictions_dbm = np.maximum([mean_dbm, law_dbm, preset_dbm(layout, tested.station, tested.place_m)], floor_dbm)
    errors_db = predictions_dbm - np.maximum(tested.level_dbm, floor_dbm)
    rmse_db, law_db, preset_db = np.sqrt((errors_db**2).mean(axis=1)).tolist()
    return HeldOut(
        side_m, len(tested), rmse_db, float(np.mean(np.abs(errors_db[0]) < 1.645 * sigma_db)), law_db, preset_db
    )


def _check_azimuths(layout: Layout, squares: Squares, tuned: Tuned) -> None:
    """Turns each sector round, and warns where another direction explains its readings far better."""
    logged = squares.take(~squares.bound)
    for (own,), rows in groups_of(logged.station[:, None]):
        station = layout.deployment.stations[own]
        if not station.array.is_directive or len(rows) < 30:
            continue
        some = logged.take(rows[:: len(rows) // 1000 + 1])
        antenna = layout.deployment.station_antennas[own]
        gains_db = np.maximum(
            [antenna.gain_db(some.offset_m @ rotation(2, np.radians(turn))) for turn in _TURNS_DEG], -60
        )
        listed = len(_TURNS_DEG) // 2
        received_db = some.gain_db + gains_db[listed] + tuned.law_db(np.linalg.norm(some.offset_m, axis=1), 1e9)
        spreads_db = (received_db - gains_db).std(axis=1)
        best = int(spreads_db.argmin())
        if abs(_TURNS_DEG[best]) > 30 and spreads_db[best] < 0.85 * spreads_db[listed]:
            x, y, _ = antenna.frames[0][:, 0]
            bearing_deg = np.degrees(np.arctan2(x, y))
            warn(
                f"{station.name!r} points to {bearing_deg % 360:.0f}° from north, and its readings fit "
                f"{(bearing_deg - _TURNS_DEG[best]) % 360:.0f}°: they scatter by {spreads_db[best]:.1f} dB then, and "
                f"by {spreads_db[listed]:.1f} dB now. Check its azimuth, and tune again."
            )


def _floor_dbm(readings: Readings, settings: DriveTest) -> float:
    if settings.floor_dbm is not None:
        return settings.floor_dbm
    levels_dbm, counts = np.unique(readings.level_dbm, return_counts=True)
    piled = len(counts) > 5 and counts[0] > max(_PILED_UP * len(readings), 2 * counts[1:4].max())
    return float(levels_dbm[0]) if piled else -np.inf


def _is_serving_only(readings: Readings) -> bool:
    """One cell at each fix, and a change of cell from one fix to the next."""
    changes = np.diff(readings.station) != 0
    steps_m = np.linalg.norm(np.diff(readings.place_m, axis=0), axis=1)
    next_door = (
        (steps_m[changes] <= 5 * np.median(steps_m[steps_m > 0])).mean() > 0.5
        if changes.any() and steps_m.any()
        else False
    )
    return bool(next_door and changes.mean() < 0.3 and (steps_m[changes] == 0).mean() < 0.3)


def tune(scenario: Scenario, drive_test: str | Path | Sequence[str | Path], **options: Any) -> Tuning:
    """Fit a scenario's level to a drive test. `save` on the result writes the tuned scenario.

    Args:
        scenario: It has the base stations, and a standard level.
        drive_test: One or several tables with a position, a cell and its RSRP in each row.
        **options: `columns`, `coordinates`, `axis_order`, `length_unit`, `encoding` and `decimal`, as for a site list,
            and `height_m`, `floor_dbm` and `serving_only`.
    """
    settings = validate(DriveTest, options, "tune")
    paths = [Path(drive_test)] if isinstance(drive_test, str | Path) else list(map(Path, drive_test))
    if not paths or not isinstance(scenario, Scenario):
        raise InputError("tune takes what load_scenario() returns, and at least one file.")
    if not scenario.environment.large_scale or scenario.wraps_around:
        raise InputError(
            f"{scenario.source}: tuning needs a standard level and no wrap-around. Use a preset such as "
            '"urban-macro", or set environment.large_scale.'
        )
    scenario = load_scenario(scenario, {"environment.tuned": False})
    setup = set_up(scenario)
    layout = Layout(setup.deployment, settings.height_m)
    readings = read_drive_test(paths, settings, setup)
    if not len(readings):
        raise InputError(f"{paths[0]}: there is no reading of a cell that the scenario has. Check the cells' names.")
    usual_m = np.median(np.linalg.norm(layout.offsets_m(readings.station, readings.place_m), axis=1))
    square_m = float(np.clip(round(usual_m / 15) / 2, 0.5, 10.0))
    floor_dbm = _floor_dbm(readings, settings)
    serving_only = _is_serving_only(readings) if settings.serving_only is None else settings.serving_only

    def fitter(some: Readings) -> Fit:
        return fit(layout, squares_of(layout, some, square_m, floor_dbm, serving_only), square_m, paths[0])

    with one_blas_thread():  # The matrices are small.
        found = fitter(readings)
        if any(each.array.is_directive for each in layout.deployment.stations):
            _check_azimuths(layout, squares_of(layout, readings, square_m, floor_dbm, False), found.tuned)
        held_out = _held_out(layout, readings, fitter, _SQUARES_PER_TEST_SQUARE * square_m, floor_dbm)
    notes = []
    if serving_only:
        notes.append("Only the serving cell was logged, so its neighbours count as weaker there. σ may be too low.")
    if np.isfinite(floor_dbm):
        notes.append(f"Levels up to {floor_dbm:g} dBm count as the receiver's floor.")
    if unheard := len(layout.sites_m) - len(found.tuned.offsets_db):
        notes.append(f"{unheard:,} cells have no readings, and follow the law with a free shadowing.")
    if not 1.5 <= found.tuned.exponent <= 6:
        warn(
            f"{paths[0]}: the exponent is {found.tuned.exponent:.2f}, which will not hold off the route. Check "
            "the sites' places."
        )
    return Tuning(scenario, layout, readings, found, held_out, notes)
