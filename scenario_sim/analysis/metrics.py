"""Channel metrics. `h` is [time, user port, BS port, subcarrier], as `Run.channel` returns it."""

from collections.abc import Iterable, Sequence

import numpy as np

from scenario_sim.arrays import Complexes, Floats, decibels
from scenario_sim.errors import InputError

_FLOOR = 1e-300


def _power(h: Complexes) -> Floats:
    return np.asarray(np.abs(h).astype(float) ** 2)


def _stacked(channels: Sequence[Complexes]) -> Complexes:
    """[time, subcarrier, port of any user, BS port], with each user's mean power 1."""
    if not isinstance(channels, Iterable) or any(np.ndim(h) != 4 for h in channels):
        raise InputError("give a list with each user's channel, such as [run.channel(user) for user in run.users].")
    if len({(h.shape[0], *h.shape[2:]) for h in channels}) != 1 or not channels[0].size:
        raise InputError("the users' channels must share their times and base station. Select a common time_s span.")
    return np.concatenate([h / np.sqrt(_power(h).mean() + _FLOOR) for h in channels], axis=1).transpose(0, 3, 1, 2)


def condition_number_db(channels: Sequence[Complexes]) -> Floats:
    """[time, subcarrier]: 20·log10(σ_max / σ_min) of the multiuser matrix, from one `h` per user.

    As in the paper, each user's power is first normalised over all its ports, times and subcarriers.
    complex64 channels resolve up to about 100 dB.
    """
    values = np.linalg.svd(_stacked(channels), compute_uv=False)
    return -decibels((values[..., -1] / (values[..., 0] + _FLOOR)) ** 2)


def user_correlation(channels: Sequence[Complexes]) -> Floats:
    """[port, port] over all users' ports: |hᵢᴴ·hⱼ| / (‖hᵢ‖·‖hⱼ‖), averaged over time and frequency."""
    h = _stacked(channels)
    h = h / (np.linalg.norm(h, axis=-1, keepdims=True) + 1e-150)
    return np.asarray(np.abs(h @ h.conj().swapaxes(-1, -2)).mean(axis=(0, 1)))


def _taper(count: int) -> Floats:
    window = np.hanning(count + 2)[1:-1]
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def delay_spectrum(h: Complexes, frequencies_hz: Floats) -> tuple[Floats, Floats]:
    """Delays in seconds, and power in dB [time, delay] that sums to the mean |H|². Hann window; delays wrap at 1/Δf."""
    count = len(frequencies_hz)
    if count < 2:
        raise InputError("a delay spectrum needs several subcarriers. Raise radio.subcarriers.")
    if count != h.shape[-1]:
        raise InputError(f"there are {count} frequencies for {h.shape[-1]} subcarriers. Give the run's frequencies_hz.")
    power = _power(np.fft.ifft(h * _taper(count).astype(np.float32), axis=-1)).mean(axis=(1, 2))
    return np.arange(count) / (count * (frequencies_hz[1] - frequencies_hz[0])), decibels(power)


def doppler_spectrum(h: Complexes, snapshot_rate_hz: float) -> tuple[Floats, Floats]:
    """Doppler shifts in Hz, positive on approach, and power in dB that sums to the mean |H|². Hann window."""
    if not snapshot_rate_hz > 0:
        raise InputError(f"snapshot_rate_hz is {snapshot_rate_hz}. Give the run's output.snapshot_rate_hz.")
    power = _power(np.fft.fft(h * _taper(len(h))[:, None, None, None], axis=0) / len(h)).mean(axis=(1, 2, 3))
    return np.fft.fftshift(np.fft.fftfreq(len(h), 1 / snapshot_rate_hz)), decibels(np.fft.fftshift(power))


def array_power_db(h: Complexes) -> Floats:
    """[time, BS port]: the mean |H|² over subcarriers and the user's ports."""
    return decibels(_power(h).mean(axis=(1, 3)))
