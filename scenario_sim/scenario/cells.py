"""What a base station may have of its own: its power, its band and its environment."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field

from scenario_sim.scenario.base import Bandwidth, Decibels, Frequency, Positive, Power, Settings
from scenario_sim.scenario.environment import Standard

FR2_HZ = 24e9
USUAL_POWER_DBM = 40.0  # of a base station, where there is no [network]
_OCCUPIED_SHARE = 0.95
# TS 38.101: PRBs by subcarrier spacing in kHz, and by bandwidth in MHz.
_FR1_MHZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_FR1_PRBS = {
    15: dict(zip(_FR1_MHZ, (25, 52, 79, 106, 133, 160, 188, 216, 242, 270), strict=False)),
    30: dict(zip(_FR1_MHZ, (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273), strict=True)),
    60: dict(zip(_FR1_MHZ[1:], (11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135), strict=True)),
}
_FR2_PRBS = {60: {50: 66, 100: 132, 200: 264}, 120: {50: 32, 100: 66, 200: 132, 400: 264}}


class CellKeys(Settings):
    """The keys that a base station, a site list and a hexagonal layout share."""

    power_dbm: Power | None = None
    """Conducted, over all ports. Default: network.power_dbm."""
    offset_db: Decibels = 0.0
    """The cell individual offset, in attachment and in every event."""
    carrier_hz: Frequency | None = None
    """Default: radio.carrier_hz."""
    bandwidth_hz: Bandwidth | None = None
    """Default: that of [radio]. Every band has radio.subcarriers."""
    preset: Standard | None = None
    """Its own standard environment. Default: environment.preset."""
    energy_scale: Annotated[Positive, Field(le=1e3)] = 1.0
    """Multiplies the powers of TR 38.864's model, which are those of a macro cell."""

    def cell_keys(self) -> "CellKeys":
        return CellKeys.model_construct(**{key: getattr(self, key) for key in CellKeys.model_fields})


class RadioChannel(NamedTuple):
    """A carrier and its bandwidth."""

    carrier_hz: float
    bandwidth_hz: float

    def __str__(self) -> str:
        return f"{self.bandwidth_hz / 1e6:g} MHz at {self.carrier_hz / 1e6:g} MHz"

    def overlaps(self, other: "RadioChannel") -> bool:
        """Without being the same."""
        reach_hz = (self.bandwidth_hz + other.bandwidth_hz) / 2
        return self != other and abs(self.carrier_hz - other.carrier_hz) < reach_hz * (1 - 1e-9)


def prb_hz(slot_s: float) -> float:
    return 12 * 15 / slot_s


def share_of_band_prbs(bandwidth_hz: float, slot_s: float) -> int:
    return int(_OCCUPIED_SHARE * bandwidth_hz / prb_hz(slot_s))


def usual_prbs(channel: RadioChannel, slot_s: float) -> int:
    """NR's number, where it has this band at this spacing."""
    tables = (_FR2_PRBS, _FR1_PRBS) if channel.carrier_hz >= FR2_HZ else (_FR1_PRBS, _FR2_PRBS)
    spacing_khz: Any = round(15e-3 / slot_s, 6)
    megahertz: Any = round(channel.bandwidth_hz / 1e6, 6)
    listed = (table.get(spacing_khz, {}).get(megahertz) for table in tables)
    return next(filter(None, listed), share_of_band_prbs(channel.bandwidth_hz, slot_s))
