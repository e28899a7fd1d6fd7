"""Linear precoders, batched over sub-bands."""

from typing import Protocol

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Ints

PRECODERS = ("mrt", "zf", "rzf")


class Precoder(Protocol):
    """Forms one cell's beams. In the uplink they are its combiners."""

    def precode(self, csi: Complexes) -> Complexes:
        """[sub-band, BS port, stream], with a power of at most 1 in each sub-band.

        csi: [sub-band, stream, BS port], scaled so that noise and interference are 1. Unused streams are zero.
        """


def linear_beams(h: Complexes, precoder: str) -> Complexes:
    """`Precoder.precode` for the built-in ones. The streams share the power equally."""
    live = np.asarray(h.any(axis=2))
    counts = np.maximum(live.sum(axis=1), 1)[:, None, None]
    if precoder == "mrt" or h.shape[1] == 1:
        beams = h.conj().swapaxes(1, 2)
    elif precoder == "zf":
        # Scaling rows changes no beam's direction, and keeps a weak user from looking like rounding.
        beams = np.linalg.pinv(h / (np.linalg.norm(h, axis=2, keepdims=True) + 1e-150), rcond=1e-12)
    else:
        beams = (np.linalg.inv(h @ h.conj().swapaxes(1, 2) + counts * np.eye(h.shape[1])) @ h).conj().swapaxes(1, 2)
    norms = np.sqrt((beams.real**2 + beams.imag**2).sum(axis=1, keepdims=True) * counts)
    return np.asarray(beams * (live[:, None] / (norms + 1e-300)))


def precode(csi: Complexes, chosen: Bools, precoder: str) -> tuple[Complexes, Ints]:
    """Beams [sub-band, BS port, stream] for the chosen users, and each stream's user, or −1.

    csi: [sub-band, user, BS port], scaled to a noise power of 1. chosen: [sub-band, user].
    """
    users = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]
    used = np.take_along_axis(chosen, users, axis=1)
    h = np.take_along_axis(csi, users[..., None], axis=1) * used[..., None]
    return linear_beams(h, precoder), np.where(used, users, -1)
