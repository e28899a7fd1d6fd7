"""All that the network reads of the channel: gains, H across the band to measure, and H by sub-band to send on."""

import numpy as np

from scenario_sim.arrays import Ints
from scenario_sim.engine.users import LiveUser
from scenario_sim.errors import InputError
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.channels import Channels
from scenario_sim.network.radio.gains import Gains
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment

WIDEBAND_SUBCARRIERS = 12  # at least, on which a measurement is made
_SMALL_H = 64  # numbers in a link's snapshot, up to which it costs less than a second look at the link's paths


class RadioLinks:
    """The links of the users who are present. Where it can, one H serves both measurements and data."""

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        carriers: Carriers,
        users: UserRows,
        *,
        user_ports: int,
        sends: bool,
    ) -> None:
        self._deployment = deployment
        self._settings = settings
        self._carriers = carriers
        self._users = users
        self.user_ports = user_ports
        self.period = carriers.slots(settings.measurement.period_s)
        rate_hz = carriers.slots_per_s / self.period
        bands = carriers.budgets.on_carrier
        multipath = deployment.scenario.environment.multipath
        cells = int(bands.sum(axis=1).max())
        self._links = min((settings.strong_links or cells) + settings.serving_cells - 1, cells)
        beams = settings.precoder == "beam" or (settings.measurement.swept_beams and deployment.station_ports.max() > 1)
        measures_h = beams or user_ports > 1 or (settings.measurement.fading and multipath)
        subcarriers = WIDEBAND_SUBCARRIERS if multipath else 1
        shared = sends and carriers.subbands >= subcarriers and len(bands) == 1
        small = (
            self._links * len(bands) >= bands.shape[1] or subcarriers * user_ports * deployment.mean_ports <= _SMALL_H
        )
        with_gains = measures_h and small and not shared
        self.gains = Gains(deployment, rate_hz, users, subcarriers if with_gains else None)
        self.data: Channels | None = None
        self.measured: Channels | None = None
        self._every: list[Channels] = []
        if sends:
            self.start_data()
        if measures_h and shared:
            self.measured = self.data
        elif measures_h:
            shape = (bands.shape[1] if with_gains else self._links * len(bands), subcarriers, user_ports)
            self.measured = Channels(
                deployment, settings, users, shape, rate_hz, self.gains.grid if with_gains else None
            )
            self._every.append(self.measured)

    def start_data(self) -> Channels:
        if not self.data:
            shape = (self._links, self._carriers.subbands, self.user_ports)
            self.data = Channels(self._deployment, self._settings, self._users, shape, self._carriers.slots_per_s)
            self._every.append(self.data)
            for live, row in self.gains.grid.rows.items():
                self.data.admit(row, live)
        return self.data

    def admit(self, row: int, live: LiveUser) -> None:
        ports = len(self._deployment.antenna(live.user.array))
        if ports > self.user_ports:
            raise InputError(
                f"user {live.name!r} has {ports} ports, and the network is laid out for the {self.user_ports} of the "
                "scenario's users. Put a user with such an array in the scenario."
            )
        self.gains.state.ports[row] = ports
        self.gains.grid.add(live, row)
        for channels in self._every:
            channels.admit(row, live)

    def release(self, row: int, live: LiveUser) -> None:
        self.gains.grid.remove(live)
        for channels in self._every:
            channels.release(row)

    def rerouted(self, row: int, live: LiveUser, now_s: float) -> None:
        self.gains.grid.discard(live, now_s)
        for channels in self._every:
            channels.rerouted(row, now_s)

    def measure(self, slot: int, serving: Ints) -> None:
        """Reads the gains, and H to measure on."""
        self.gains.read(slot // self.period)
        self.choose_for_data(serving)
        if self.measured and self.measured is not self.data:
            received = self.gains.state.gain * self._carriers.downlink_snr
            self.measured.choose_links(received, serving, self._carriers.budgets.on_carrier)
        if self.measured:
            self.measured.read(slot if self.measured is self.data else slot // self.period, self._users.rows)

    def choose_for_data(self, serving: Ints) -> None:
        """Links on each user's own carrier, since no other cell interferes with it."""
        if not self.data:
            return
        budgets = self._carriers.budgets
        gain = self.gains.state.gain
        received = gain * self._carriers.downlink_snr
        if len(budgets.on_carrier) > 1:
            on_carrier = budgets.on_carrier[budgets.carrier[serving]] & (serving >= 0)[:, None]
            received = np.where(on_carrier, received, -1.0)
            gain = gain * on_carrier
        self.data.choose_links(received, serving, np.ones((1, gain.shape[1]), bool))
        self.data.split(gain)
