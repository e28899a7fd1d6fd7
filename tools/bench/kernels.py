"""The kernel alone, on one core."""

import functools
import tempfile
from typing import NamedTuple

import numpy as np

import scenario_sim as ss
from scenario_sim.channel import direct, fast
from scenario_sim.channel.geometry import LinkGeometry
from scenario_sim.channel.responses import LinkAntennas, Responses
from scenario_sim.engine.sampling import LinkSamples
from scenario_sim.engine.users import UserSpan
from scenario_sim.runner.workers import one_blas_thread
from scenario_sim.simulation.setup import set_up
from scenario_sim.simulation.spans import link_antennas, solve
from tools.bench.measuring import WIDE, Line, best_s, campus, walkers

CYLINDER = {"kind": "cylinder", "columns": 16, "rows": 4, "pattern": "patch", "polarisation": "dual"}


class Link(NamedTuple):
    """The first snapshots of one user, ready for a kernel."""

    geometry: LinkGeometry
    antennas: LinkAntennas

    @property
    def ends(self):
        return self.antennas.users[0], self.antennas.sites[0][0]

    def synthesise(self):
        snapshots, subcarriers = np.diff(self.geometry.first_snapshot), len(self.geometry.band.frequencies_hz)
        responses = Responses(self.antennas, snapshots, np.ones(1, bool), subcarriers)
        fast.respond(self.geometry, self.antennas, responses)
        return responses.channel(0)


def links_of(scenario, snapshots):
    setup, times_s = set_up(ss.load_scenario(scenario)), np.arange(snapshots) / scenario["output"]["snapshot_rate_hz"]
    for user in setup.users:
        windows = solve(setup.deployment, [UserSpan(user, 0.0, times_s[-1])])
        antennas = link_antennas(setup.deployment, [user], windows)
        yield Link(LinkSamples(windows, times_s, np.array([0, snapshots])).geometry(antennas.polarised), antennas)


def _synthesis(links):
    return lambda: [link.synthesise()[0, 0, 0, 0] for link in links]


def _against_gemm(scenario, snapshots):
    """Milliseconds per link snapshot of ours and of the GEMM, our error in dB, and the GEMM's paths."""
    links = list(links_of(scenario, snapshots))
    exact = [direct.port_paths(link.geometry, 0, *link.ends) for link in links]
    h, truth = links[0].synthesise()[0], direct.direct_sum(*exact[0], links[0].geometry.band)
    error_db = 10 * np.log10(np.sum(np.abs(h - truth) ** 2) / np.sum(np.abs(truth) ** 2))
    # The GEMM gets the paths that one port sees on average, and its two matrices for free.
    paths = round(np.mean([np.count_nonzero(gains, axis=2).mean() for gains, _ in exact]))
    a, b = np.ones((h.shape[0] * h.shape[1], paths), np.complex64), np.ones((paths, h.shape[2]), np.complex64)
    with one_blas_thread():
        ours_s, gemm_s = best_s(_synthesis(links), lambda: [(a @ b)[0, 0] for _ in range(40)], repeats=7)
    return 1e3 * ours_s / (snapshots * len(links)), 1e3 * gemm_s / 40, error_db, paths


def shapes():
    ours, gemm, error_db, paths = _against_gemm(campus(1), 31)
    met = bool(gemm / ours >= 2.5 and error_db < -70)
    yield Line(
        f"kernel, 128 × 257, {paths} paths",
        f"{ours:.3f} ms",
        f"GEMM {gemm:.3f} ms",
        f"{gemm / ours:.1f}× faster, {error_db:.0f} dB",
        "2.5×, −70 dB",
        met,
    )
    ofdm = {"subcarrier_spacing_hz": 30e3, "subcarriers": 3276}
    cases = [
        ("`indoor-los`, 128-port cylinder × 257", walkers("indoor-los", 9, 1, [-5, 3, 5, 12], CYLINDER, WIDE), 31),
        ("64 × 3,276", campus(1, array={"elements": 64}, radio=ofdm), 8),
        ("4 × 1 × 1", campus(1, array={"elements": 4}, radio={}), 100),
    ]
    for name, scenario, snapshots in cases:
        ours, gemm, error_db, paths = _against_gemm(scenario, snapshots)
        result, met = f"{ours - gemm:+.3f} ms, {error_db:.0f} dB", bool(ours <= gemm + 0.1)
        yield Line(f"kernel, {name}, {paths} paths", f"{ours:.3f} ms", f"GEMM {gemm:.3f} ms", result, "+0.1 ms", met)


def antennas():
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        grid = {"azimuth_deg": np.arange(-180, 180, 2), "elevation_deg": np.arange(-90, 91, 2)}
        np.savez(file.name, theta=np.full((91, 180), 1 + 1j), phi=np.full((91, 180), 0.1j), **grid)
        arrays = {
            "isotropic": {"elements": 128},
            "sector, ±45°": {"elements": 64, "pattern": "sector", "polarisation": "slant"},
            "measured, polarised": {"elements": 128, "pattern_file": file.name},
        }
        scenario = functools.partial(walkers, "indoor-los", 9, 1, [-5, 3, 5, 12], radio=WIDE)
        links = [list(links_of(scenario(array | {"spacing_m": 0.01}), 31)) for array in arrays.values()]
    plain_s, *others_s = best_s(*map(_synthesis, links))
    for name, own_s in zip(list(arrays)[1:], others_s, strict=True):
        ours, plain = (f"{1e3 * seconds / (9 * 31):.3f} ms" for seconds in (own_s, plain_s))
        yield Line(
            f"kernel, 128 ports: {name}",
            ours,
            f"isotropic {plain}",
            f"{own_s / plain_s:.2f}× the time",
            "2×",
            own_s <= 2 * plain_s,
        )
