"""Linear precoders, batched over sub-bands."""

import numpy as np

from scenario_sim.arrays import Complexes, Ints
from scenario_sim.network.phy.csi import Precode
from scenario_sim.network.policies import Precoder, read_only
from scenario_sim.scenario.plugins import PolicyGuard
from scenario_sim.simulation.deployment import Deployment

PRECODERS = ("mrt", "zf", "rzf")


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


def built_in_precoder(name: str) -> Precode:
    def built_in(h: Complexes, _: Ints) -> Complexes:
        # A reported precoder or beam is stored as the channel to which it is the matched filter.
        beams = linear_beams(h.reshape(-1, *h.shape[2:]), name if name in PRECODERS else "mrt")
        return beams.reshape(*h.shape[:2], *beams.shape[1:])

    return built_in


def own_precoder(deployment: Deployment, precoder: Precoder, guard: PolicyGuard) -> Precode:
    def own(h: Complexes, cells: Ints) -> Complexes:
        weights = np.zeros_like(h).swapaxes(2, 3)
        for place, ports in enumerate(deployment.station_ports[cells].tolist()):
            if not (live := h[place].any(axis=2)).any():
                continue
            used = live.any(axis=0)
            csi = read_only(h[place][:, used, :ports])
            beams = guard.call(np.asarray, guard.call(precoder.precode, csi))
            shape = csi.swapaxes(1, 2).shape
            if beams.dtype.kind not in "fc" or beams.shape != shape:
                raise guard.refuse(f"{beams.dtype} of shape {beams.shape}", f"Return complex weights of shape {shape}")
            beams = np.where(live[:, None, used], beams, 0)
            if not (power := (np.abs(beams) ** 2).sum(axis=(1, 2)).max()) <= 1 + 1e-5:
                raise guard.refuse(f"a power of {power:.4g}", "Keep each sub-band's finite, and at most 1")
            weights[place][:, :ports, used] = beams
        return weights

    return own
