"""Linear precoders, batched over sub-bands."""

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Ints

PRECODERS = ("mrt", "zf", "rzf")


def precode(csi: Complexes, chosen: Bools, precoder: str) -> tuple[Complexes, Ints]:
    """Beams [sub-band, BS port, stream] that share a power of 1 equally, and each stream's user, or −1.

    csi: [sub-band, user, BS port], scaled to a noise power of 1. chosen: [sub-band, user].
    """
    counts = chosen.sum(axis=1)
    users = np.argsort(~chosen, axis=1, kind="stable")[:, : counts.max()]
    used = np.take_along_axis(chosen, users, axis=1)
    h = np.take_along_axis(csi, users[..., None], axis=1) * used[..., None]
    if precoder == "zf":
        # Scaling rows changes no beam's direction, and keeps a weak user from looking like rounding.
        beams = np.linalg.pinv(h / (np.linalg.norm(h, axis=2, keepdims=True) + 1e-150), rcond=1e-12)
    elif precoder == "rzf":
        loading = np.maximum(counts, 1)[:, None, None] * np.eye(users.shape[1])
        beams = np.linalg.solve(h @ h.conj().swapaxes(1, 2) + loading, h).conj().swapaxes(1, 2)
    else:
        beams = h.conj().swapaxes(1, 2)
    norms = np.linalg.norm(beams, axis=1, keepdims=True) * np.sqrt(counts)[:, None, None]
    live = (used & h.any(axis=2))[:, None]
    return np.divide(beams, norms, where=live & (norms > 0), out=np.zeros_like(beams)), np.where(used, users, -1)
