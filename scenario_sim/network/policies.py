"""The protocols that researchers implement, and what each policy is given. All of that is read-only."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints

Arrivals = Iterable[tuple[float, int]]
_USUAL: Any = None  # stands for the value that full buffers, no interference and one carrier give


def read_only(values: Any) -> Any:
    """A view that cannot be written to."""
    view = values.view()
    view.setflags(write=False)
    return view


class FixedList(list[str]):
    """A list that cannot be changed."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("what a policy is given is read-only; take a copy with list()")

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = extend = insert = pop = remove = clear = sort = reverse = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def _complete(given: Any, usual: Mapping[str, tuple[Any, float]]) -> None:
    """Fills in the fields that were left out, by shape and value, and makes all read-only."""
    values = vars(given)
    for name, value in values.items():
        if value is None:
            value = np.full(*usual[name])
        if type(value) is np.ndarray:
            values[name] = read_only(value) if value.flags.writeable else value
        elif type(value) is list:
            values[name] = FixedList(map(read_only, value) if name == "clusters" else value)


def powers(h: Complexes) -> Floats:
    """Summed over the last axis."""
    return np.asarray(np.vecdot(h, h).real)


@dataclass(frozen=True)
class Slot:
    """What one base station knows when it schedules. It is offered the users that have something to send."""

    time_s: float
    base_station: str
    users: list[str]
    csi: Complexes
    """[sub-band, user, BS port], delayed and noisy. ‖csi‖² is the SNR that a user would have alone."""
    max_users: int
    average_rates: Floats
    """[user], in bit/s/Hz, forgetting exponentially."""
    waited: Ints
    """[user]: slots, or a study's snapshots, since it was last served."""
    clusters: list[Ints]
    """Per user, as in a `Snapshot`. Empty unless the scheduler has `needs_clusters = True`."""
    interference: Floats = _USUAL
    """[sub-band, user]: the measured power of other cells, over the noise."""
    margin: Floats = _USUAL
    """[user]: the share of `sinr` that link adaptation counts on, after sharing and old CSI."""
    queued_bytes: Floats = _USUAL
    """[user]; inf for a full buffer."""
    needed_subbands: Ints = _USUAL
    """[user]: about as many as empty its queue, or as its uplink power can fill."""
    head_delay_s: Floats = _USUAL
    """[user]: how long its oldest packet has waited."""
    time_left_s: Floats = _USUAL
    """[user]: until that packet's deadline; inf without one."""
    room: Ints = _USUAL
    """[sub-band]: max_users, less the retransmissions that are already there."""

    priority: Floats = _USUAL
    """[user]: the weight of its traffic."""
    useful_users: int = _USUAL
    """As many as carry the most on one sub-band, with CSI as old as this cell's. At most max_users."""
    direction: str = "downlink"

    def __post_init__(self) -> None:
        bands, users = self.csi.shape[:2]
        vars(self)["useful_users"] = self.useful_users or self.max_users
        usual = {
            "interference": ((bands, users), 0.0),
            "margin": (users, 1.0),
            "queued_bytes": (users, np.inf),
            "needed_subbands": (users, bands),
            "head_delay_s": (users, 0.0),
            "time_left_s": (users, np.inf),
            "room": (bands, self.max_users),
            "priority": (users, 1.0),
        }
        _complete(self, usual)

    @property
    def sinr(self) -> Floats:
        """[sub-band, user]: what each would have alone in its cell."""
        return np.asarray(powers(self.csi) / (1 + self.interference))

    @property
    def rates(self) -> Floats:
        """[sub-band, user], in bit/s/Hz: what each can expect."""
        return np.asarray(np.log2(1 + self.sinr * self.margin))


class Scheduler(Protocol):
    """Chooses the users that a base station serves at once."""

    def select(self, slot: Slot) -> Bools:
        """Who is served: [sub-band, user], or [user] for all sub-bands."""


class Precoder(Protocol):
    """Forms one cell's beams. In the uplink they are its combiners."""

    def precode(self, csi: Complexes) -> Complexes:
        """[sub-band, BS port, stream], with a power of at most 1 in each sub-band.

        csi: [sub-band, stream, BS port], scaled so that noise and interference are 1. Unused streams are zero.
        """


@dataclass(frozen=True)
class Report:
    """One connected user's measurements after layer-3 filtering. Arrays are [base station]; −inf is not measured."""

    time_s: float
    user: str
    base_stations: list[str]
    serving: int
    rsrp_dbm: Floats
    rsrq_db: Floats
    sinr_db: Floats
    memory: dict[str, Any]
    """The rule's own, for this user. It is emptied whenever the serving cell changes.

    Set `memory["wake_s"]` to be asked again at that very time, with the same measurements.
    """
    offset_db: Floats = _USUAL
    """Each cell's individual offset. The measurements do not include it."""
    carrier_hz: Floats = _USUAL

    def __post_init__(self) -> None:
        _complete(self, dict.fromkeys(("offset_db", "carrier_hz"), (len(self.rsrp_dbm), 0.0)))


class HandoverRule(Protocol):
    """Decides on a user's serving cell from its measurements."""

    def decide(self, report: Report) -> int | None:
        """The base station to hand over to, or None to stay."""


class TrafficSource(Protocol):
    """Gives each user's packets."""

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Arrivals:
        """Pairs of time and bytes in time order, from the user's arrival at start_s on. They need not end."""


@dataclass(frozen=True)
class CellReport:
    """What a sleep policy knows. Arrays are [base station]."""

    time_s: float
    base_stations: list[str]
    asleep: Bools
    """Those that sleep, or are handing their users over to do so."""
    load: Floats
    """The share of PRBs that each has used since the last report."""
    users: Ints
    stranded: Ints
    """Of its users, those that have no other cell over Q_in."""
    wanted_load: Floats
    """The highest load among the cells that the users who prefer it have without it; 1 for a user in an outage."""
    may_sleep: Bools
    """Those that `energy.cells` names."""

    def __post_init__(self) -> None:
        _complete(self, {})


class SleepPolicy(Protocol):
    """Decides which cells sleep."""

    def asleep(self, report: CellReport) -> Bools:
        """[base station]: those that should sleep from now on."""
