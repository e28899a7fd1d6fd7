"""The model as it is written, in double precision: the oracle for the fast kernel, and the source of path lists."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints, Rows
from scenario_sim.channel.antennas import Antenna, rotation
from scenario_sim.channel.scene import EDGE_SLACK, Band, Response, Scene, response
from scenario_sim.world.gains import decay_db, path_gain, segment_centres_m, transition_gain

_LOS_POLARISATION = np.diag([1.0, -1.0]) / np.sqrt(2)


@dataclass(frozen=True)
class Paths(Rows):
    """Active paths between the two arrays' centres, without antenna patterns. LOS has mpc_id −1."""

    cluster_id: Ints
    mpc_id: Ints
    gain: Complexes  # with the carrier's phase
    delay_s: Floats
    bs_azimuth_deg: Floats
    bs_elevation_deg: Floats
    user_azimuth_deg: Floats
    user_elevation_deg: Floats
    doppler_hz: Floats


def _distances_m(ports_m: Floats, points_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(ports_m[:, None] - points_m, axis=2))


def _active(scene: Scene, snapshot: int) -> Ints:
    time_s = scene.poses.time_s[snapshot]
    return np.flatnonzero((scene.lives.on_s <= time_s) & (time_s < scene.lives.off_s))


def _visibility(scene: Scene, snapshot: int, active: Ints) -> Floats:
    """[path]: A_VR, shadowing and g, which all ports share."""
    user_m, patch, lives = scene.poses.position_m[snapshot, :2], scene.patch, scene.lives.take(active)
    regions, owners = patch.regions, patch.owners
    distance_m = np.linalg.norm(regions.centre_m - user_m, axis=1)
    edge = transition_gain(distance_m, regions.radius_m, scene.environment.vr_transition_m, scene.band.wavelength_m)
    gain = np.where(patch.clusters.local[owners], 1.0, edge) * (distance_m < regions.radius_m * EDGE_SLACK)
    strongest = np.zeros(len(patch.clusters))
    np.maximum.at(strongest, owners, gain * 10 ** (regions.gain_db / 20))
    square = np.nan_to_num(((lives.disc_m[:, :2] - user_m) ** 2).sum(axis=1) / lives.disc_m[:, 2] ** 2)
    return np.asarray((strongest * 10 ** (patch.clusters.shadowing_db / 20))[lives.row] * np.exp(-square / 2))


def _bare(scene: Scene, snapshot: int, users_m: Floats, stations_m: Floats, axis_m: Floats) -> tuple[Complexes, Floats]:
    """Amplitudes and lengths [user port, BS port, path] between isotropic ports. axis_m: [BS port, path or 1]."""
    active = _active(scene, snapshot)
    clusters, scatterers = scene.patch.clusters.take(scene.lives.row[active]), scene.scatterers.take(active)
    direct_m = _distances_m(users_m, stations_m)[..., None]
    link_m = clusters.link_delay_s * SPEED_OF_LIGHT_MPS
    centres_m = _distances_m(users_m, clusters.ms_m)[:, None] + _distances_m(stations_m, clusters.bs_m) + link_m
    lengths_m = _distances_m(users_m, scatterers.ms_m)[:, None] + _distances_m(stations_m, scatterers.bs_m) + link_m
    gain_db = clusters.slope_db_per_m * np.abs(axis_m - segment_centres_m(clusters.segment_m))
    gain_db = gain_db + np.where(clusters.local, 0.0, decay_db(scene.environment, centres_m, direct_m))
    seen = (clusters.segment_m[:, 0] <= axis_m) & (axis_m <= clusters.segment_m[:, 1])
    loss = path_gain(scene.environment, scene.band.wavelength_m, direct_m)
    amplitudes = loss * 10 ** (np.where(seen, gain_db, -np.inf) / 20) * _visibility(scene, snapshot, active)
    amplitudes = amplitudes * scatterers.amplitude
    if not scene.los[snapshot]:
        return amplitudes, lengths_m
    k, power = 10 ** (scene.los_k_db / 10), (np.abs(amplitudes) ** 2).sum(axis=2, keepdims=True)
    los = scene.los_gain[snapshot] * np.where(power > 0, np.sqrt(k * power), loss * np.sqrt(k / (1 + k)))
    return np.concatenate([amplitudes, los], axis=2), np.concatenate([lengths_m, direct_m], axis=2)


def port_paths(scene: Scene, snapshot: int, user: Antenna, station: Antenna) -> tuple[Complexes, Floats]:
    """Gains, with the carrier's phase, and delays in seconds: [user port, BS port, path]. LOS comes last."""
    pose = scene.poses.take(slice(snapshot, snapshot + 1))
    users_m, stations_m = pose.ports_m(user)[0], scene.site_m + station.offsets_m
    gains, lengths_m = _bare(scene, snapshot, users_m, stations_m, station.axis_m[:, None])
    scatterers, polarised = scene.scatterers.take(_active(scene, snapshot)), user.polarised or station.polarised
    turn = rotation(2, pose.turns_rad(user)[0])
    at_user = user.field((scatterers.ms_m - users_m[:, None]) @ turn, polarised, -1)
    at_station = station.field(scatterers.bs_m - stations_m[:, None], polarised, 1)
    if polarised:
        at_user = np.einsum("upi,pij->upj", at_user, scatterers.polarisation)
    gains[..., : len(scatterers)] *= np.einsum("upj,mpj->ump", at_user, at_station)
    if scene.los[snapshot]:
        at_user = user.field((stations_m - users_m[:, None]) @ turn, polarised, -1)
        at_station = station.field(users_m - stations_m[:, None], polarised, 1)
        gains[..., -1] *= np.einsum("umj,muj->um", at_user @ _LOS_POLARISATION if polarised else at_user, at_station)
    return gains * np.exp(-2j * np.pi * lengths_m / scene.band.wavelength_m), lengths_m / SPEED_OF_LIGHT_MPS


def direct_sum(gains: Complexes, delays_s: Floats, band: Band) -> Complexes:
    """complex128 [user port, BS port, subcarrier]"""
    offsets_hz = band.frequencies_hz - band.carrier_hz
    h = np.empty((*gains.shape[:2], len(offsets_hz)), complex)
    for ports in np.ndindex(*gains.shape[:2]):
        seen = gains[ports] != 0
        h[ports] = gains[ports][seen] @ np.exp(-2j * np.pi * np.outer(delays_s[ports][seen], offsets_hz))
    return h


def respond(scene: Scene, user: Antenna, stations: Sequence[Antenna], synthesise: bool) -> list[Response]:
    responses = []
    for station in stations:
        shape = (len(scene.poses), len(user), len(station), len(scene.band.frequencies_hz))
        h, moments = np.empty(shape, np.complex64) if synthesise else None, np.zeros((len(scene.poses), 3))
        for snapshot in range(len(scene.poses)):
            gains, delays_s = port_paths(scene, snapshot, user, station)
            excess_m = (delays_s - delays_s.min(initial=1.0)) * SPEED_OF_LIGHT_MPS
            moments[snapshot] = [(np.abs(gains) ** 2 * excess_m**order).sum() for order in range(3)]
            if h is not None:
                h[snapshot] = direct_sum(gains, delays_s, scene.band)
        responses.append(response(h, moments, len(user) * len(station)))
    return responses


def centre_paths(scene: Scene, snapshot: int) -> Paths:
    """A path whose BS-VR misses the array's centre has the gain of the segment's nearer end."""
    active, user_m, site_m = _active(scene, snapshot), scene.poses.position_m[snapshot][None], scene.site_m[None]
    clusters, scatterers = scene.patch.clusters.take(scene.lives.row[active]), scene.scatterers.take(active)
    gains, lengths_m = (
        a[0, 0] for a in _bare(scene, snapshot, user_m, site_m, np.clip(0.0, *clusters.segment_m.T)[None])
    )
    los = int(scene.los[snapshot])
    if los:
        gains[-1] = _bare(scene, snapshot, user_m, site_m, np.zeros((1, 1)))[0][0, 0, -1]
    rays = [np.vstack([scatterers.bs_m, user_m[:los]]) - site_m, np.vstack([scatterers.ms_m, site_m[:los]]) - user_m]
    angles = [
        np.degrees(a) for x, y, z in (r.T for r in rays) for a in (np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)))
    ]
    closing_mps = (rays[1] * scene.poses.velocity_mps[snapshot]).sum(axis=1) / np.maximum(
        np.linalg.norm(rays[1], axis=1), 1e-30
    )
    return Paths(
        np.append(clusters.cluster_id, np.full(los, -1)),
        np.append(scene.lives.mpc_id[active], np.full(los, -1)),
        gains * np.exp(-2j * np.pi * lengths_m / scene.band.wavelength_m),
        lengths_m / SPEED_OF_LIGHT_MPS,
        angles[0],
        angles[1],
        angles[2],
        angles[3],
        closing_mps / scene.band.wavelength_m,
    )
