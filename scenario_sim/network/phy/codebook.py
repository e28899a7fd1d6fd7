"""Grids of DFT beams, and the Type I and Type II codebooks of TS 38.214 that are built on one."""

from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Complexes, Floats, Ints
from scenario_sim.errors import InputError
from scenario_sim.simulation.deployment import Deployment

CODEBOOK_OVERSAMPLING = 4
_TYPE_2_BEAMS, _TYPE_2_PHASES, _TYPE_2_AMPLITUDES = 4, 8, 7
_CO_PHASES = np.array([1, 1j, -1, -1j])


class BeamGrid(NamedTuple):
    """The beams of a line or a plane of elements. A beam's number is its place along the columns × shape[1] + up."""

    columns: int
    rows: int
    polarisations: int
    oversampling: int

    @property
    def shape(self) -> tuple[int, int]:
        columns, rows = (count * self.oversampling if count > 1 else 1 for count in self[:2])
        return columns, rows

    @property
    def ports(self) -> int:
        return self.columns * self.rows * self.polarisations

    def responses(self, h: Complexes) -> Complexes:
        """[…, beam, polarisation] of h […, BS port], with weights of magnitude 1."""
        from scipy import fft

        elements = h[..., : self.ports].reshape(*h.shape[:-1], *self[:3])
        beams = fft.ifft2(elements, self.shape, axes=(-3, -2), norm="forward")
        return np.asarray(beams.reshape(*h.shape[:-1], self.shape[0] * self.shape[1], self.polarisations))

    def weights(self, beam: Ints, co_phase: Complexes) -> Complexes:
        """[…, BS port], of power 1. co_phase: of the second polarisation. The two are broadcast."""
        across, up = np.divmod(beam, self.shape[1])
        column, row, second = np.unravel_index(np.arange(self.ports), self[:3])
        turns = across[..., None] * column / self.shape[0] + up[..., None] * row / self.shape[1]
        return np.asarray(np.exp(2j * np.pi * turns) * np.where(second, co_phase[..., None], 1) / np.sqrt(self.ports))

    def shifted(self, beam: Ints, steps: Ints) -> Ints:
        """[…, step] for steps [step, 2] along the columns and up."""
        across, up = np.divmod(beam[..., None], self.shape[1])
        return np.asarray((across + steps[:, 0]) % self.shape[0] * self.shape[1] + (up + steps[:, 1]) % self.shape[1])

    def second_beams(self) -> Ints:
        """[choice, 2]: the steps from the first layer's beam to the second's."""
        long, short = max(self[:2]), min(self[:2])
        steps = [(k, 0) for k in range(min(long, 4))] if short == 1 else [(0, 0), (1, 0), (0, 1), (2, 0)]
        steps = [*steps[:3], (1, 1)] if long == short > 1 else steps
        return np.array(
            [[self.oversampling * k for k in (step if self.columns >= self.rows else step[::-1])] for step in steps]
        )


def beam_grids(deployment: Deployment, oversampling: int, needed: bool = True) -> tuple[list[BeamGrid], Ints]:
    """The grids that differ, and each cell's place among them. Unless `needed`, that is −1 for an array without one."""
    grids: dict[BeamGrid, int] = {}
    places = []
    for station, ports in zip(deployment.stations, deployment.station_ports.tolist(), strict=True):
        array = station.array
        columns = array.columns or array.elements or 1
        rows = array.rows or 1
        if array.kind in ("ula", "planar"):
            places.append(
                grids.setdefault(BeamGrid(columns, rows, ports // (columns * rows), oversampling), len(grids))
            )
        elif needed:
            raise InputError(
                f"{deployment.scenario.source}: base station {station.name!r}: codebooks and beams need a ula or a "
                f"planar array, and this one is {array.kind}. Change it, or use reciprocity."
            )
        else:
            places.append(-1)
    return list(grids), np.array(places)


class TypeOneReport(NamedTuple):
    """What users feed back."""

    beam: Ints  # [user], for the whole band
    rank: Ints  # [user]
    weights: Complexes  # [user, sub-band, 2, BS port], each of power 1; at rank 1 the second is spare


def _two_layer_rates(h: Complexes, weights: Complexes, snr: Floats) -> Floats:
    """[user, sub-band, choice] after an MMSE receiver. weights: [user, choice, 2, BS port]."""
    g = np.einsum("ubnm,uclm->ubcln", h, weights, optimize=True) * np.sqrt(snr / 2)[..., None, None, None]
    own = 1 + (np.abs(g) ** 2).sum(axis=-1)
    determinant = own.prod(axis=-1) - np.abs((g[..., 0, :] * g[..., 1, :].conj()).sum(axis=-1)) ** 2
    return np.asarray(np.log2(np.maximum(determinant[..., None] / own, 1.0)).sum(axis=-1))


def type_one_report(grid: BeamGrid, h: Complexes, snr: Floats, most_layers: Ints) -> TypeOneReport:
    """The strongest beam over the band, and then the co-phases and the rank with the highest rate.

    h: [user, sub-band, user port, BS port]. snr: [user, sub-band], at a gain of 1. One polarisation gives rank 1.
    """
    h, users = h[..., : grid.ports], np.arange(len(h))
    beam = (np.abs(grid.responses(h)) ** 2).sum(axis=(1, 2, 4)).argmax(axis=1)
    single = grid.weights(beam[:, None], _CO_PHASES)
    power = (np.abs(h @ single.swapaxes(1, 2)[:, None]) ** 2).sum(axis=2)
    phase = power.argmax(axis=2)
    weights = single[users[:, None, None], np.stack([phase, (phase + 2) % 4], axis=-1)]
    rank = np.ones(len(h), np.int64)
    if grid.polarisations == 2 and (most_layers > 1).any():
        others = grid.shifted(beam, grid.second_beams())
        beams = np.stack(np.broadcast_arrays(beam[:, None], others), axis=-1)[:, :, None]
        double = grid.weights(beams, _CO_PHASES[:2, None] * np.array([1, -1]))  # [user, choice, φ, layer, port]
        rates = _two_layer_rates(h, double.reshape(len(h), -1, 2, grid.ports), snr).reshape(*snr.shape, -1, 2)
        choice = rates.max(axis=3).sum(axis=1).argmax(axis=1)
        rates = rates[users, :, choice]
        better = (rates.max(axis=2).sum(axis=1) > np.log2(1 + snr * power.max(axis=2)).sum(axis=1)) & (most_layers > 1)
        weights[better], rank[better] = double[users[:, None], choice[:, None], rates.argmax(axis=2)][better], 2
    return TypeOneReport(beam, rank, weights)


def _quantised(coefficients: Complexes) -> Complexes:
    """[user, sub-band, layer, coefficient], against each layer's strongest: amplitudes in steps of 3 dB, and 8-PSK."""
    wideband = np.sqrt((np.abs(coefficients) ** 2).mean(axis=1, keepdims=True))
    strongest = np.take_along_axis(coefficients, wideband.argmax(axis=3)[..., None], 3)
    steps = np.round(-2 * np.log2(wideband / (wideband.max(axis=3, keepdims=True) + 1e-30) + 1e-30))
    # One bit for each sub-band lowers an amplitude by another step.
    steps = steps + (np.abs(coefficients) < 2**-0.25 * wideband) * (steps > 0)
    turns = np.round(np.angle(coefficients * strongest.conj()) / (2 * np.pi) * _TYPE_2_PHASES) / _TYPE_2_PHASES
    return np.asarray(2 ** (-steps / 2) * (steps <= _TYPE_2_AMPLITUDES) * np.exp(2j * np.pi * turns))


def type_two_report(grid: BeamGrid, layers: Complexes) -> tuple[Ints, Complexes]:
    """The strongest beam, and weights of power 1 that combine the four strongest of one orthogonal set.

    layers and the weights: [user, sub-band, layer, BS port].
    """
    responses = grid.responses(layers)  # [user, sub-band, layer, beam, polarisation]
    power = (np.abs(responses) ** 2).sum(axis=(1, 2, 4))
    numbers = np.arange(power.shape[1]).reshape(grid.columns, -1, grid.rows, grid.shape[1] // grid.rows)
    sets = numbers.transpose(1, 3, 0, 2).reshape(-1, grid.columns * grid.rows)
    order = np.argsort(-power[:, sets], axis=2)[..., :_TYPE_2_BEAMS]
    best = np.take_along_axis(power[:, sets], order, 2).sum(axis=2).argmax(axis=1)
    beams = np.take_along_axis(sets[best], order[np.arange(len(best)), best], 1)  # [user, 4]
    chosen = np.take_along_axis(responses, beams[:, None, None, :, None], 3).conj()
    chosen = chosen / (np.linalg.norm(layers, axis=3)[..., None, None] + 1e-30)
    coefficients = _quantised(chosen.reshape(*chosen.shape[:3], -1)).reshape(chosen.shape)
    vectors = grid.weights(beams, np.ones(1)).reshape(*beams.shape, -1, grid.polarisations)
    weights = np.einsum("ublkp,ukep->ublep", coefficients, vectors).reshape(layers.shape)
    return beams[:, 0], weights / (np.linalg.norm(weights, axis=3, keepdims=True) + 1e-30)
