"""Warns of keys of `[environment]` that were set, and have no effect in this scenario."""

from collections.abc import Iterator, Sequence

from scenario_sim.errors import warn
from scenario_sim.mobility.population import User
from scenario_sim.scenario.environment import COST_KEYS
from scenario_sim.simulation.deployment import Deployment

_SEGMENTS = "segment_length_m segment_rate_per_m segment_slope_db_per_m segment_shape segment_vertical_scale"
_DISCS = "mpc_radius_mean_db mpc_radius_sigma_db mpc_radius_min_m mpc_gain_floor_db"
_CLUSTERS = "visible_clusters vr_radius_m vr_transition_m mpcs_per_cluster effective_mpcs mpc_regions"
_DIRECT_RAY = "los_radius_m los_transition_m los_k_mean_db los_k_sigma_db"
_TWINS = "causal_twins link_delay_min_s link_delay_scale_s user_azimuth_spread_deg user_elevation_spread_deg"
_WALLS = "high_loss_share wall_model coated_glass"


def _rules(deployment: Deployment, users: Sequence[User]) -> Iterator[tuple[object, str, str]]:
    """Whether each rule applies, its keys, and its cause."""
    scenario = deployment.scenario
    own = scenario.environment
    level = own.large_scale
    arrays = {each.array for each in deployment.stations} | {each.array for each in users}
    behind_walls = level != "indoor-office" and (len(deployment.footprints) or any(each.indoor for each in users))
    presets = {level, *(each.keys.preset for each in deployment.stations)}
    # Users who come from SUMO, or from a program, are not known yet.
    all_known = bool(users) and not scenario.sumo
    yield level, f"path_loss_exponent normalise_power {_DIRECT_RAY}", "large_scale sets the level"
    yield scenario.radio.carrier_hz and own.standard, "carrier_hz", "radio.carrier_hz is set"
    on_the_ground = all_known and all(each.route.points_m[:, 2].max() <= 10 for each in users)
    yield not level or on_the_ground, "aerial_laws", "nobody flies under a standard level"
    yield not own.multipath, " ".join([*COST_KEYS, _CLUSTERS, _SEGMENTS, _DISCS]), "multipath is false"
    yield not own.mpc_regions, _DISCS, "mpc_regions is false"
    yield own.mpc_regions and not own.local_cluster_user, "effective_mpcs", "mpc_regions is true"
    yield not own.mpc_radius_sigma_db, "mpc_radius_min_m", "all radii are alike"
    yield own.effective_mpcs and not own.mpc_regions, "mpcs_per_cluster", "effective_mpcs sets their number"
    yield not own.segment_length_m and not own.world, _SEGMENTS, "there are no BS-VRs without segment_length_m"
    yield not own.los_radius_m, _DIRECT_RAY.removeprefix("los_radius_m"), "los_radius_m is 0"
    yield len(deployment.sites) < 2, "common_cluster_share", "there is one site"
    yield own.single_bounce_share == 1, _TWINS, "there are no twins"
    yield (
        all_known and not any(deployment.antenna(each).polarised for each in arrays),
        "xpr_db",
        "no array has a polarisation",
    )
    yield not own.shadow_fading, "shadow_fading_sigma_db", "shadow_fading is false"
    yield own.tuned, "shadow_fading_sigma_db building_height_m street_width_m", "the tuned level replaces it"
    yield "rural-macro" not in presets, "building_height_m street_width_m", "it belongs to rural-macro"
    has_spreads = own.standard and own.multipath and presets & {"urban-micro", "urban-macro"}
    yield not has_spreads, "spreads", "only the clusters of the urban presets differ between releases"
    yield "indoor-office" not in presets, "office", "it belongs to indoor-office"
    yield own.los in ("always", "never", "buildings"), "office", "the LOS is not drawn"
    yield (
        own.los in ("always", "never", "blended") and not len(deployment.footprints),
        "state_transition_m",
        "no state has a rim",
    )
    yield all_known and not behind_walls, _WALLS, "nobody is behind a wall"
    yield (
        own.wall_model == "20-db" or presets <= {"rural-macro", None},
        "high_loss_share coated_glass",
        "all walls are alike",
    )
    yield all_known and not any(each.in_car for each in users), "car_loss_db", "nobody has in_car"
    has_bodies = (
        scenario.blockers or scenario.sumo or any(each.body for _, each in scenario.keyed("users", "groups", "traces"))
    )
    yield all_known and not has_bodies, "blocker_reach_m", "there are no blockers"


def warn_of_idle_keys(deployment: Deployment, users: Sequence[User]) -> None:
    scenario = deployment.scenario
    environment = scenario.environment
    changed = environment.own_keys()
    for applies, keys, cause in _rules(deployment, users):
        for key in keys.split() if applies else ():
            if changed.pop(key, None) is not None:
                warn(f"{scenario.source}: environment.{key} has no effect, since {cause}. Leave it out.")
    if environment.large_scale and "shadowing_sigma_db" in changed:
        warn(
            f"{scenario.source}: environment.shadowing_sigma_db only shares the power out among clusters, since "
            "large_scale sets the level. For the level's own σ, set shadow_fading_sigma_db."
        )
