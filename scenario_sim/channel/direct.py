"""The model as it is written, in double precision: the oracle for the fast kernel."""

import numpy as np
import shapely

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints, smoothstep
from scenario_sim.channel.antennas import Antenna, rotation
from scenario_sim.channel.blockage import shadow_gains
from scenario_sim.channel.geometry import EDGE_SLACK, NEAR_SITE, NEAR_USER, ON_THE_LINE, Band, LinkGeometry
from scenario_sim.channel.responses import LinkAntennas, Responses
from scenario_sim.world.array_regions import covers, slope_db
from scenario_sim.world.gains import LEAST_TAPER_M, decay_db, path_gain, taper_share, transition_gain
from scenario_sim.world.parts import ANY_STATE

_LOS_POLARISATION = np.diag([1.0, -1.0]) / np.sqrt(2)


def _distances_m(ports_m: Floats, points_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(ports_m[:, None] - points_m, axis=2))


def _visibility(geometry: LinkGeometry, snapshot: int, active: Ints) -> Floats:
    """[path]: A_VR, shadowing, the state's share and g, which all ports share."""
    environment = geometry.environment
    clusters = geometry.near.clusters
    level = geometry.level
    user_m = geometry.poses.position_m[snapshot, :2]
    rows = geometry.mpcs.cluster[active]
    regions = geometry.near.regions.take(np.isin(geometry.near.regions.cluster, rows))
    distance_m = np.linalg.norm(regions.centre_m - user_m, axis=1)
    if (own := regions.polygon >= 0).any():
        shapes = geometry.polygons.shape[regions.polygon[own]]
        depth_m = shapely.distance(shapely.boundary(shapes), shapely.Point(user_m))
        regions.radius_m[own] = geometry.polygons.depth_m[regions.polygon[own]]
        distance_m[own] = regions.radius_m[own] - np.where(shapely.contains_xy(shapes, *user_m), depth_m, -depth_m)
    if level is None:
        edge = transition_gain(distance_m, regions.radius_m, environment.vr_transition_m, geometry.band.wavelength_m)
    else:
        taper_m = np.maximum(taper_share(environment) * regions.radius_m, np.minimum(regions.radius_m, LEAST_TAPER_M))
        edge = smoothstep((regions.radius_m - distance_m) / taper_m) ** 2
    gain = np.where(clusters.local[regions.cluster], 1.0, edge) * (distance_m < regions.radius_m * EDGE_SLACK + 1e-9)
    strongest = np.zeros(len(clusters))
    np.maximum.at(strongest, regions.cluster, gain * 10 ** (regions.gain_db / 20))
    gain = strongest[rows] * 10 ** (clusters.shadowing_db[rows] / 20)
    g = np.ones(len(rows))
    if len(geometry.discs_m):
        discs_m = geometry.discs_m[active]
        g = np.exp(-np.nan_to_num(((discs_m[:, :2] - user_m) ** 2).sum(axis=1) / discs_m[:, 2] ** 2) / 2)
    if level is not None:
        floor = 10 ** (environment.mpc_gain_floor_db / 20)
        states = clusters.state[rows]
        g = (
            np.maximum(g - floor, 0)
            / (1 - floor)
            * np.where(states == ANY_STATE, 1.0, level.state_gain[snapshot, states])
        )
    return np.asarray(gain * g)


def _bare(
    geometry: LinkGeometry, snapshot: int, active: Ints, site_m: Floats, users_m: Floats, station: Antenna
) -> tuple[Complexes, Floats]:
    """Amplitudes and lengths [user port, BS port, path] between isotropic ports, with the direct ray last."""
    clusters = geometry.near.clusters.take(geometry.mpcs.cluster[active])
    scatterers = geometry.scatterers.take(active)
    stations_m = site_m + station.offsets_m
    level = geometry.level
    direct_m = _distances_m(users_m, stations_m)[..., None]
    lengths_m = _distances_m(users_m, scatterers.ms_m)[:, None] + _distances_m(stations_m, scatterers.bs_m)
    lengths_m += scatterers.link_delay_s * SPEED_OF_LIGHT_MPS
    # A standard level is one number for the link, so there the decay is taken between the arrays' centres.
    a_m, b_m = (users_m, stations_m) if level is None else (geometry.poses.position_m[snapshot][None], site_m[None])
    centres_m = _distances_m(a_m, clusters.ms_m)[:, None] + _distances_m(b_m, clusters.bs_m)
    late_db = decay_db(
        geometry.environment, centres_m + clusters.link_delay_s * SPEED_OF_LIGHT_MPS, _distances_m(a_m, b_m)[..., None]
    )
    gain_db = slope_db(clusters, station.axis_m, station.up_m).T + np.where(clusters.local, 0.0, late_db)
    seen = covers(clusters, station.axis_m, station.up_m).T
    amplitudes = (
        10 ** (np.where(seen, gain_db, -np.inf) / 20) * _visibility(geometry, snapshot, active) * scatterers.amplitude
    )
    power = (np.abs(amplitudes) ** 2).sum(axis=2, keepdims=True)
    if level is None:
        loss = path_gain(geometry.environment, geometry.band.wavelength_m, direct_m)
        k = 10 ** (geometry.los_k_db[np.searchsorted(geometry.first_snapshot, snapshot, "right") - 1] / 10)
        amplitudes = amplitudes * loss
        los = geometry.los_gain[snapshot] * loss * np.sqrt(np.where(power > 0, k * power, k / (1 + k)))
    else:
        total = 10 ** ((level.shadow_fading_db[snapshot] - level.path_loss_db[snapshot]) / 10)
        share = level.direct_share[snapshot] if power.any() else 1.0
        oxygen = 10 ** (-geometry.oxygen_db_per_m * (lengths_m - _distances_m(a_m, b_m)) / 20)
        amplitudes = amplitudes * np.sqrt(total * (1 - share) / (power.mean() or 1.0)) * oxygen
        los = np.full(direct_m.shape, np.sqrt(total * share))
    return np.concatenate([amplitudes, los], axis=2), np.concatenate([lengths_m, direct_m], axis=2)


def port_paths(geometry: LinkGeometry, snapshot: int, user: Antenna, station: Antenna) -> tuple[Complexes, Floats]:
    """Gains, with the carrier's phase, and delays in seconds: [user port, BS port, path]. The direct ray comes last."""
    active = np.flatnonzero((geometry.mpcs.since <= snapshot) & (snapshot < geometry.mpcs.until))
    site_m = geometry.site_m[np.searchsorted(geometry.first_snapshot, snapshot, "right") - 1]
    turn = rotation(2, geometry.poses.heading_rad[snapshot] * user.follows_heading)
    users_m = geometry.poses.position_m[snapshot] + user.offsets_m @ turn.T
    stations_m = site_m + station.offsets_m
    gains, lengths_m = _bare(geometry, snapshot, active, site_m, users_m, station)
    scatterers = geometry.scatterers.take(active)
    polarised = user.polarised or station.polarised
    if len(geometry.screens.table):
        gains[..., :-1] *= shadow_gains(geometry, NEAR_USER, snapshot, users_m[:, None, None], scatterers.ms_m)
        gains[..., :-1] *= shadow_gains(geometry, NEAR_SITE, snapshot, stations_m[:, None], scatterers.bs_m)
        gains[..., -1] *= shadow_gains(geometry, ON_THE_LINE, snapshot, users_m[:, None], stations_m)
    at_user = user.field((scatterers.ms_m - users_m[:, None]) @ turn, polarised, -1)
    at_station = station.field(scatterers.bs_m - stations_m[:, None], polarised, 1)
    if polarised:
        at_user = np.einsum("upi,pij->upj", at_user, scatterers.polarisation)
    gains[..., :-1] *= np.einsum("upj,mpj->ump", at_user, at_station)
    at_user = user.field((stations_m - users_m[:, None]) @ turn, polarised, -1)
    at_station = station.field(users_m - stations_m[:, None], polarised, 1)
    gains[..., -1] *= np.einsum("umj,muj->um", at_user @ _LOS_POLARISATION if polarised else at_user, at_station)
    if polarised and geometry.level is not None:
        gains *= np.sqrt(2)  # The standard gives a co-polar pair the whole level.
    kept = slice(len(active) + bool(geometry.los[snapshot] or gains[..., -1].any()))
    gains = gains[..., kept]
    lengths_m = lengths_m[..., kept]
    return gains * np.exp(-2j * np.pi * lengths_m / geometry.band.wavelength_m), lengths_m / SPEED_OF_LIGHT_MPS


def direct_sum(gains: Complexes, delays_s: Floats, band: Band) -> Complexes:
    """complex128 [user port, BS port, subcarrier]"""
    offsets_hz = band.frequencies_hz - band.carrier_hz
    h = np.empty((*gains.shape[:2], len(offsets_hz)), complex)
    for ports in np.ndindex(*gains.shape[:2]):
        seen = gains[ports] != 0
        h[ports] = gains[ports][seen] @ np.exp(-2j * np.pi * np.outer(delays_s[ports][seen], offsets_hz))
    return h


def respond(geometry: LinkGeometry, antennas: LinkAntennas, responses: Responses, all_gains: bool = True) -> None:
    """As `fast.respond`."""
    for series, (link, sector) in enumerate(zip(responses.link, responses.sector, strict=True)):
        user = antennas.users[antennas.user[link]]
        station = antennas.sites[antennas.site[link]][sector]
        wanted = responses.start[series] >= 0
        for own in range(responses.snapshots[series] if wanted or all_gains else 0):
            gains, delays_s = port_paths(geometry, geometry.first_snapshot[link] + own, user, station)
            excess_m = (delays_s - delays_s.min(initial=1.0)) * SPEED_OF_LIGHT_MPS
            responses.moments[responses.first_row[series] + own] = [
                (np.abs(gains) ** 2 * excess_m**n).sum() for n in range(3)
            ]
            if wanted and responses.taps:
                responses.impulse_response(series)[own, :, :, : gains.shape[2]] = np.stack(
                    [gains.real, gains.imag, delays_s], -1
                )
            elif wanted:
                responses.channel(series)[own] = direct_sum(gains, delays_s, geometry.band)
