"""Samples through a link's moving channel."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from scenario_sim.arrays import Complexes
from scenario_sim.engine.users import UserSpan
from scenario_sim.errors import InputError
from scenario_sim.exports.taps import Taps, checked_sample_rate
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.runner.replay import deployment_of, users_of
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.store.reader import Run

# Taps are drawn this many times in a period of the greatest Doppler shift, and run straight between.
# The error is at most (2π / 30)² / 8, or −45 dB.
_KNOTS_PER_PERIOD = 30
_LONGEST_STEP_S = 1e-3  # Blockers move, even where the user stands.
_LONGEST_STEP = 2**15  # in samples
_BLOCK = 896  # samples in one transform, which with usual taps has 1,024 points
_SAMPLES_AT_ONCE = 2**21
_RESPONSES_AT_ONCE = 2**10
_SAMPLES_IN_CACHE = 2**15

Reader = Callable[[int, int], Complexes]  # the samples from a start up to an end, as [sample, port]


def _moving_user(run: Run, name: str) -> User:
    """On straight legs between the points of its track, and on at the last one's velocity."""
    columns = ["time_s", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "heading_deg"]
    track = np.column_stack(run.table("tracks", user=name, columns=columns).columns)
    if not len(track):
        raise InputError(f"{run}: {name!r} is there at no snapshot. Raise output.snapshot_rate_hz.")
    headings_rad = np.radians(track[:, 7])
    route = replace(Route.through(track[:, 0], track[:, 1:4]), headings_rad=headings_rad)
    onward_s = 1 + 1 / run.scenario.output.snapshot_rate_hz
    route = route.extended(track[-1, 0] + onward_s, track[-1, 1:4] + onward_s * track[-1, 4:7], headings_rad[-1])
    return replace(users_of(run, [name])[0], route=route)


class MovingChannel:
    """One direction of one link, as a filter whose taps change with every sample."""

    def __init__(self, run: Run, link: tuple[str, str], sample_rate_hz: float, uplink: bool) -> None:
        run.require("tracks")
        self.run = run
        self.sample_rate_hz = checked_sample_rate(sample_rate_hz)
        self.uplink = uplink
        self.user = _moving_user(run, link[0])
        self.station = run.base_stations.index(link[1])
        self.deployment = deployment_of(run).layer_of(self.station)
        self.carrier_hz = self.deployment.band.carrier_hz
        user_ports, bs_ports, _ = run.shape(link)
        self.senders, self.receivers = (user_ports, bs_ports) if uplink else (bs_ports, user_ports)
        doppler_hz = self.user.route.top_speed_mps / self.deployment.band.wavelength_m
        step_s = 1 / max(_KNOTS_PER_PERIOD * doppler_hz, 1 / _LONGEST_STEP_S)
        most = int(np.clip(step_s * self.sample_rate_hz, 1, _LONGEST_STEP))
        self.block = min(most, _BLOCK)
        self.step = most - most % self.block  # samples between knots
        self._fade = (np.arange(self.step) / self.step).astype(np.complex64).reshape(-1, self.block)

    def check(self, shape: tuple[int, ...], start_s: float | None) -> float:
        """Returns when the signal starts."""
        if len(shape) != 2 or shape[1] != self.senders:
            raise InputError(
                f"the samples have the shape {shape}, and the sender has {self.senders} ports. "
                f"Give them as [sample, {self.senders}]."
            )
        first_s = self.user.route.arrive_s
        leave_s = self.run.manifest["users"][self.run.users.index(self.user.name)]["leave_s"]
        last_s = min(self.run.duration_s, math.inf if leave_s is None else leave_s)
        start_s = first_s if start_s is None else start_s
        end_s = start_s + (shape[0] - 1) / self.sample_rate_hz
        if not first_s <= start_s <= end_s + 1 / self.sample_rate_hz or end_s > last_s:
            raise InputError(
                f"{self.run}: the signal lasts from {start_s:g} to {end_s:g} s, and {self.user.name!r} is there from "
                f"{first_s:g} to {last_s:g} s. Change --start-s, or simulate for longer."
            )
        return start_s

    def _taps(self, first: int, count: int) -> Taps:
        """[knot, receiver, sender, tap], for `count` knots from the one numbered `first`."""
        rate_hz = self.sample_rate_hz / self.step
        times_s = np.array([first - 0.5, first + count - 0.5]) / rate_hz
        route = self.user.route
        if times_s[0] < route.arrive_s:  # The first knot may come just before the user.
            before_m = 2 * route.points_m[0] - route.positions_m(2 * route.arrive_s - times_s[0])
            earlier = Route.through(np.append(times_s[0], route.times_s), np.vstack([before_m, route.points_m]))
            route = replace(earlier, headings_rad=np.append(route.headings_rad[0], route.headings_rad))
        span = UserSpan(replace(self.user, route=route), times_s[0], times_s[1])
        block = Block(self.deployment, [span], Request(rate_hz, channels={self.user.name: [self.station]}, taps=True))
        rows = np.flatnonzero((block.series.station == self.station) & (block.series.count > 0))
        if len(rows) == 1 and block.series.count[rows[0]] == count:
            paths = block.responses.impulse_response(rows[0])
        else:  # It is out of reach for a while.
            ports = (self.senders, self.receivers) if self.uplink else (self.receivers, self.senders)
            paths = np.zeros((count, *ports, block.responses.width, 3), np.float32)
            for row in rows.tolist():
                paths[block.series.first_instant[row] :][: block.series.count[row]] = block.responses.impulse_response(
                    row
                )
        taps = Taps.of(paths, self.sample_rate_hz)
        return replace(taps, values=taps.values.swapaxes(1, 2)) if self.uplink else taps

    def _filtered(self, sent: Complexes, taps: Complexes) -> Complexes:
        """Overlap-save, fading from each knot's taps to the next. sent: [sample, sender], with the taps' lead-in."""
        lead = taps.shape[-1] - 1
        size = 2 ** math.ceil(math.log2(self.block + lead))
        pieces = np.lib.stride_tricks.sliding_window_view(sent, self.block + lead, axis=0)[:: self.block]
        spectra = fft.fft(pieces, size).reshape(
            len(taps) - 1, 1, -1, self.senders, size
        )  # [knot, 1, block, sender, bin]
        responses = fft.fft(taps, size)[:, :, None]
        parts = []
        for response in (responses[:-1], np.diff(responses, axis=0)):
            product = response * spectra
            summed = product.sum(axis=3) if self.senders > 1 else product[:, :, :, 0]
            parts.append(fft.ifft(summed, overwrite_x=True)[..., lead : lead + self.block])
        received = parts[1] * self._fade
        received += parts[0]
        return np.asarray(np.moveaxis(received, 1, 3).reshape(-1, self.receivers))

    def pieces(
        self, read: Reader, count: int, start_s: float, noise_dbm: float | None, seed: int
    ) -> Iterator[Complexes]:
        """What arrives of `count` samples, a piece [sample, receiver] at a time."""
        origin = round(start_s * self.sample_rate_hz)
        pairs = self.senders * self.receivers
        at_once = max(min(_SAMPLES_AT_ONCE // self.step, _RESPONSES_AT_ONCE) // pairs, 1)
        in_cache = max(_SAMPLES_IN_CACHE // (self.step * pairs), 1)
        last = -(-(origin + count) // self.step)
        noise = np.random.default_rng(seed)
        for first in range(origin // self.step, last, at_once):
            steps = min(at_once, last - first)
            taps = self._taps(first, steps + 1)
            for knot in range(0, steps, in_cache):
                own = taps.values[knot : knot + in_cache + 1]
                start = (first + knot) * self.step - origin
                end = start + (len(own) - 1) * self.step
                sent = _padded(read, count, start - taps.first - own.shape[-1] + 1, end - taps.first)
                received = self._filtered(sent, own)[max(-start, 0) : count - start]
                if noise_dbm is not None:
                    draws = noise.standard_normal((*received.shape, 2), np.float32).view(np.complex64)[..., 0]
                    received += math.sqrt(10 ** (noise_dbm / 10) / 2) * draws
                yield received


def _padded(read: Reader, count: int, start: int, end: int) -> Complexes:
    """Nothing is sent before the first sample or after the last."""
    low, high = np.clip([start, end], 0, count).tolist()
    sent = np.asarray(read(low, high), np.complex64)
    if not np.isfinite(sent.sum()) and not np.isfinite(sent).all():
        raise InputError(f"sample {low + np.argwhere(~np.isfinite(sent))[0, 0]} is not a finite number.")
    before = min(max(-start, 0), end - start)
    return sent if len(sent) == end - start else np.pad(sent, [(before, end - start - before - len(sent)), (0, 0)])
