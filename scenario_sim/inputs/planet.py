"""Antenna patterns in the Planet (.msi) format that makers publish: a gain, and two cuts of losses."""

import re
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.numbers import finite_number
from scenario_sim.inputs.text import read_lines

MARK = re.compile(r"^\s*HORIZONTAL\s+\d+\s*$", re.IGNORECASE | re.MULTILINE)
_DIPOLE_DBI = 2.15
_WIDEST_GAP_DEG = 45


def _gain_dbi(text: str, place: str) -> float:
    number = re.sub(r"(?i)\s*db[id]?\s*$", "", text)
    if not text.lower().endswith(("dbi", "dbd")):
        warn(
            f"{place}: the gain has no unit, and is taken as dBd, the format's own. Write dBi after it if that is "
            "meant."
        )
    gain_dbi = finite_number(number, place, "GAIN") + _DIPOLE_DBI * (not text.lower().endswith("dbi"))
    if abs(gain_dbi) > 100:
        raise InputError(f"{place}: {gain_dbi:g} dBi is no gain of an antenna. Correct it.")
    return gain_dbi


def read_planet(path: Path) -> tuple[Floats, Floats, Floats]:
    """As `joined_cuts`."""
    cuts = {"HORIZONTAL": list[list[float]](), "VERTICAL": list[list[float]]()}
    gain_dbi = None
    current = None
    for line, text in enumerate(read_lines(path), 1):
        (word, *rest) = text.replace(";", " ").split() or [""]
        place = f"{path}, line {line}"
        if word.upper() == "GAIN":
            gain_dbi = _gain_dbi(" ".join(rest), place)
        elif word[:1].isalpha():
            current = cuts.get(word.upper())
        elif word and current is not None:
            current.append([finite_number(each, place, "an angle or a loss") for each in [word, *rest, None][:2]])
    if gain_dbi is None:
        raise InputError(f"{path}: there is no GAIN line. Add one, such as GAIN 17.5 dBi.")
    for name, cut in cuts.items():
        angles = np.sort([angle % 360 for angle, _ in cut])
        if not cut or np.diff(angles, append=angles[0] + 360).max() > _WIDEST_GAP_DEG:
            raise InputError(
                f"{path}: the {name} cut does not go all the way round. If the file was cut short, copy it again."
            )
    # Some makers write the losses as gains.
    across, down = (np.array([(angle, abs(loss_db)) for angle, loss_db in cut]).T for cut in cuts.values())
    return joined_cuts(across, down, gain_dbi)


def joined_cuts(across: Floats, down: Floats, peak_dbi: float) -> tuple[Floats, Floats, Floats]:
    """Azimuths and elevations in degrees, and the gain in dBi [elevation, azimuth].

    Each cut is [2, point]: angles that run clockwise or downward, and losses in dB. A cut may miss the peak, so its
    losses count from its own least. They add up, as far as the deepest in either.
    """
    azimuths = np.arange(-180.0, 180.0)
    elevations = np.arange(-90.0, 91.0)
    across_db, down_db = (
        np.interp(-angles, cut[0], cut[1].clip(0, 300), period=360) - cut[1].min()
        for angles, cut in ((azimuths, across), (elevations, down))
    )
    deepest_db = min(max(across[1].max(), down[1].max()), 300)
    return azimuths, elevations, peak_dbi - np.minimum(across_db + down_db[:, None], deepest_db)
