"""The `[environment]` table: a preset and what overrides it."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from scenario_sim.arrays import NEPER_PER_DB, Floats
from scenario_sim.errors import suggestion
from scenario_sim.scenario.base import (
    Count,
    Decibels,
    File,
    Frequency,
    NonNegative,
    Number,
    Positive,
    Range,
    Settings,
    Share,
    within,
)
from scenario_sim.scenario.presets import preset_name, preset_values

SPREADS = ("shadowing", "delay", "bs_azimuth", "bs_elevation", "user_azimuth", "user_elevation")
_PAIRS = {f"{SPREADS[a]}_{SPREADS[b]}": (a, b) for a, b in itertools.combinations(range(6), 2)}
_MAX_CLUSTERS = 1e4
Standard = Literal["urban-micro", "urban-macro", "rural-macro", "indoor-office"]
STANDARDS: tuple[str, ...] = get_args(Standard)
# What a standard preset takes from TR 38.901 instead.
COST_KEYS = re.findall(
    r"\w+",
    """path_loss_exponent causal_twins extra_regions_per_cluster common_cluster_share local_cluster_bs
    local_cluster_user decay_db_per_us cutoff_delay_s shadowing_sigma_db delay_spread_s bs_azimuth_spread_deg
    bs_elevation_spread_deg user_azimuth_spread_deg user_elevation_spread_deg correlation single_bounce_share
    cluster_distance_m cluster_azimuth_deg cluster_elevation_deg link_delay_min_s link_delay_scale_s los_radius_m
    los_transition_m los_k_mean_db los_k_sigma_db xpr_db""",
)
# What only a standard level gives a meaning to.
LEVEL_KEYS = re.findall(
    r"\w+",
    """los shadow_fading shadow_fading_sigma_db multipath state_transition_m high_loss_share wall_model coated_glass
    car_loss_db office building_height_m street_width_m tuned spreads""",
)

Delay = Annotated[Number, within(0, 1e-3, "seconds", "0.14e-6")]
SigmaDb = Annotated[Number, within(0, 40, "dB", "3.0")]
Normal = tuple[Number, NonNegative]
AngleSpread = tuple[Annotated[Number, within(0, 170, "degrees", "7.0")], SigmaDb]


def _matrix(correlation: dict[str, float]) -> Floats:
    matrix = np.eye(6)
    for pair, value in correlation.items():
        matrix[_PAIRS[pair]] = matrix[_PAIRS[pair][::-1]] = value
    return matrix


class Tuned(Settings):
    """A fitted level, which takes the place of the standard's outdoor path loss and shadow fading."""

    file: File
    """The residuals that the shadowing is conditioned on."""
    loss_db: Annotated[Number, within(-100, 300, "dB", "95.0")]
    """At 100 m and 1 GHz. It grows by 20 dB for each decade of the carrier."""
    exponent: Annotated[Number, Field(ge=-10, le=20)]
    """Of the distance."""
    sigma_db: SigmaDb
    """Of the shadowing."""
    correlation_m: Annotated[Number, within(0.5, 1e5, "metres", "100.0")]
    """Over this distance the shadowing's correlation falls to 1/e."""
    nugget_db: SigmaDb
    """What a reading has of its own, such as fading. It is no part of the world's level."""
    square_m: Annotated[Number, within(0.1, 1e3, "metres", "10.0")]
    """The side of the squares in which readings were averaged."""
    offsets_db: dict[str, Decibels] = Field(default_factory=dict)
    """By how much each cell is stronger than the law."""
    mean_only: bool = False
    """true gives the mean over all worlds that agree with the measurements, and not one of them."""

    def law_db(self, distance_m: Floats, carrier_hz: Floats | float) -> Floats:
        decades = np.log10(np.maximum(distance_m, self.square_m) / 100)
        return np.asarray(self.loss_db + 10 * self.exponent * decades + 20 * np.log10(carrier_hz / 1e9))


class Environment(Settings):
    """Parameters of the channel model, whose symbols docs/model.md defines. `false` unsets an optional one.

    A normal law is [mean, standard deviation]. A spread is [median, standard deviation of its 10·log10].
    """

    preset: str
    """The parameter set that the other keys override."""
    world: File | None = None
    """The folder of a world given as tables. Default: the seed draws one."""
    carrier_hz: Frequency
    """The carrier that the parameters were measured at, and the default of radio.carrier_hz."""
    path_loss_exponent: Annotated[Number, Field(ge=0, le=8)]
    """n. A standard level replaces it."""
    normalise_power: bool = True
    """Ties the mean scattered power to the path loss. false gives the MATLAB model's scale."""
    causal_twins: bool = True
    """Raise a twin's link delays to what light needs. false is the MATLAB model's behaviour."""

    large_scale: Standard | None = None
    """Take the level and the LOS, NLOS and indoor states from this scenario of TR 38.901."""
    los: Literal["drawn", "blended", "buildings", "always", "never"] | None = None
    """Default: buildings where there are any, and else drawn with the standard's probability. blended passes from one
    state to the other over hundreds of metres, as levels along real roads do."""
    tuned: Tuned | None = None
    """What `scenario-sim tune` writes: a path loss law and a shadowing that agree with a drive test."""
    aerial_laws: bool = True
    """Outdoor users above the heights of TR 38.901 follow TR 36.777. false extrapolates TR 38.901."""
    shadow_fading: bool = True
    """Of a standard level. Default: true."""
    shadow_fading_sigma_db: SigmaDb | None = None
    """For every state. Default: the standard's for each."""
    multipath: bool = True
    """false is the quick mode: the direct ray carries the level, and gains are taken between the arrays' centres."""
    state_transition_m: Annotated[Number, within(0.01, 20, "metres", "4.0")] = 4.0
    """The rim over which the level moves from one state's to the next. Default: 4."""
    high_loss_share: Share = 0.5
    """Of buildings with coated glass. Default: 0.5. rural-macro has none."""
    wall_model: Literal["materials", "20-db"] = "materials"
    """20-db is TR 38.901's older form for urban-micro and urban-macro under 6 GHz, which IMT-2020 uses."""
    coated_glass: Literal["release-19", "release-16"] = "release-19"
    """Default: release-19. release-16 is the older, higher loss."""
    spreads: Literal["release-19", "release-16"] = "release-19"
    """The delay and angular spreads of the urban presets. Default: release-19. Older results, such as IMT-2020's,
    have those of release-16, which are wider at a macro mast."""
    car_loss_db: tuple[Annotated[Number, within(0, 60, "dB", "9.0")], SigmaDb] = (9.0, 5.0)
    """The normal law for users with in_car. Default: [9, 5]."""
    office: Literal["open", "mixed"] = "open"
    """The LOS probability of indoor-office. Default: open."""
    building_height_m: Annotated[Number, within(5, 50, "metres", "5.0")] = 5.0
    """Of rural-macro's path loss. Default: 5."""
    street_width_m: Annotated[Number, within(5, 50, "metres", "20.0")] = 20.0
    """Of rural-macro's path loss. Default: 20."""

    blocker_reach_m: Annotated[Number, within(1, 1e4, "metres", "20.0")] = 20.0
    """Bodies shade scattered paths up to this far from either end of the link. Default: 20."""

    visible_clusters: NonNegative | None = None
    """N_C, the mean number of clusters at a place, where BS-VRs do not set it."""
    vr_radius_m: Annotated[Number, within(0.01, 1e5, "metres", "10.0")]
    """R_C, the radius of a cluster's VR."""
    vr_transition_m: NonNegative
    """T_C, the width of its rim."""
    extra_regions_per_cluster: Annotated[NonNegative, Field(le=100)] = 0.0
    """The mean of the Poisson number of a cluster's further VRs. It excludes MPC-VRs."""
    common_cluster_share: Share = 0.0
    """The share of clusters that neighbouring sites have in common."""
    local_cluster_bs: bool = False
    """Whether a local cluster surrounds the base station."""
    local_cluster_user: bool = False
    """Whether one surrounds the user."""

    segment_length_m: Positive | None = None
    """L_BS, the mean length of BS-VRs. Without it, all elements see all clusters."""
    segment_rate_per_m: NonNegative | None = None
    """λ, the birth rate of BS-VRs along the array."""
    segment_slope_db_per_m: tuple[Annotated[Number, within(-40, 40, "dB/m", "0.0")], SigmaDb] = (0.0, 0.0)
    """The normal law of the gain's slope inside a BS-VR."""

    segment_shape: Literal["strip", "disc"] = "strip"
    """Strips cover whole columns. Discs lie on the array's plane, and give every row and column the same law."""
    segment_vertical_scale: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    """A disc's height over its width. Nobody has measured it."""

    mpcs_per_cluster: Annotated[Count, Field(le=200_000)]
    """N."""
    effective_mpcs: Count | None = None
    """N when mpc_regions is off. Default: mpcs_per_cluster."""
    mpc_regions: bool = False
    """Whether MPCs have discs of their own. false is classic COST 2100."""
    mpc_radius_mean_db: Annotated[Number, within(-150, 60, "dB", "-19.8")] | None = None
    """The mean of 10·log10(R / 1 m) over the discs on the plane. Its law is normal."""
    mpc_radius_sigma_db: SigmaDb = 0.0
    """The standard deviation of that law."""
    mpc_radius_min_m: NonNegative | None = None
    """R is drawn on condition that it is larger."""
    mpc_gain_floor_db: Annotated[Number, Field(ge=-200, lt=0)] = -10.0
    """An MPC is active while the gain in its disc is above this. Default: −10."""

    decay_db_per_us: Annotated[Number, within(0, 1e4, "dB/µs", "43.0")]
    """How a cluster's power falls with its excess delay."""
    cutoff_delay_s: Delay | None = None
    """τ_B, where that decay stops. Without it, it never does."""
    shadowing_sigma_db: SigmaDb
    """Of each cluster's shadowing, S."""
    delay_spread_s: tuple[Delay, SigmaDb]
    """A cluster's spread in delay."""
    bs_azimuth_spread_deg: AngleSpread
    """A cluster's spread, seen from the base station. Draws of angles are capped at 170°."""
    bs_elevation_spread_deg: AngleSpread = (0.0, 0.0)
    """Likewise."""
    user_azimuth_spread_deg: AngleSpread
    """A twin's spread, seen from the user."""
    user_elevation_spread_deg: AngleSpread = (0.0, 0.0)
    """Likewise."""
    correlation: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = Field(default_factory=dict)
    """By pairs such as shadowing_delay, named in the order shadowing, delay, bs_azimuth, bs_elevation, user_azimuth,
    user_elevation. Your pairs are laid over the preset's, and {} clears them."""

    single_bounce_share: Share
    """Of the clusters. The rest are twins."""
    cluster_distance_m: Range
    """[lowest, highest] of d_B, a cluster's distance from the base station."""
    cluster_azimuth_deg: Normal = (43.0, 39.0)
    """The normal law of a cluster's offset from the direction of its VR."""
    cluster_elevation_deg: Normal = (0.0, 0.0)
    """The normal law of its elevation."""
    link_delay_min_s: Delay = 4.79e-8
    """The least link delay of a twin."""
    link_delay_scale_s: Delay = 8.54e-7
    """The mean of the exponential delay on top of that."""

    los_radius_m: Annotated[NonNegative, Field(le=1e7)] = 0.0
    """Of the LOS region around the base station. 0 means no LOS."""
    los_transition_m: NonNegative = 0.0
    """The width of that region's rim."""
    los_k_mean_db: Annotated[Number, within(-100, 100, "dB", "-5.2")] | None = None
    """The mean of the K-factor."""
    los_k_sigma_db: SigmaDb = 0.0
    """Its standard deviation."""
    xpr_db: tuple[Annotated[Number, within(-100, 100, "dB", "9.0")], SigmaDb] = (0.0, 0.0)
    """The normal law of the cross-polarisation ratio."""

    @model_validator(mode="before")
    @classmethod
    def _on_top_of_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("preset"), str):
            return given
        try:
            name = preset_name(given["preset"])
        except ValueError:
            return given  # The field's own check reports it, with its place.
        base = preset_values(name)
        optional = {key for key, field in cls.model_fields.items() if field.default is None}
        values = base | {key: None if value is False and key in optional else value for key, value in given.items()}
        if isinstance(given.get("correlation"), dict) and given["correlation"]:
            values["correlation"] = base.get("correlation", {}) | given["correlation"]
        return values

    @field_validator("preset")
    @classmethod
    def _known_preset(cls, name: str) -> str:
        return preset_name(name)

    @field_validator("correlation")
    @classmethod
    def _positive_definite(cls, given: dict[str, float]) -> dict[str, float]:
        for pair in given:
            if pair not in _PAIRS:
                raise ValueError(f"unknown pair {pair!r}. {suggestion(pair, _PAIRS)}")
        if (smallest := np.linalg.eigvalsh(_matrix(given))[0]) <= 1e-12:
            raise ValueError(
                f"the matrix is not positive definite (smallest eigenvalue {smallest:.3f}) with {given}, "
                "the preset's pairs included. Move the strongest correlations toward 0"
            )
        return given

    def changed(self, keys: Iterable[str]) -> list[str]:
        """Those of these keys whose value is not the preset's."""
        preset = preset_values(self.preset)
        fields = type(self).model_fields
        usual = {key: preset.get(key, fields[key].get_default(call_default_factory=True)) for key in keys}
        return [
            key for key in usual if np.any(np.asarray(getattr(self, key), object) != np.asarray(usual[key], object))
        ]

    @model_validator(mode="after")
    def _keys_take_effect(self) -> Self:
        if self.standard and self.large_scale != self.preset:
            raise ValueError(f"large_scale is for COST presets, and {self.preset!r} has its own level. Leave it out")
        if self.standard and (keys := self.changed(COST_KEYS)):
            raise ValueError(
                f"{keys[0]} belongs to the COST presets; {self.preset!r} follows TR 38.901. Leave it out, or use a "
                f'COST preset with large_scale = "{self.preset}"'
            )
        if not self.large_scale and (keys := self.changed(LEVEL_KEYS)):
            raise ValueError(f'{keys[0]} needs a standard level. Add large_scale = "urban-micro", or use that preset')
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.vr_transition_m >= self.vr_radius_m:
            raise ValueError("vr_transition_m must be smaller than vr_radius_m. Lower it")
        if self.los_transition_m > self.los_radius_m > 0:
            raise ValueError("los_transition_m is larger than los_radius_m. Lower it")
        if self.los_radius_m > 0 and self.los_k_mean_db is None:
            raise ValueError("los_radius_m needs a K-factor, and this preset has none. Add los_k_mean_db")
        segments = len(self.given("segment_length_m", "segment_rate_per_m"))
        if self.visible_clusters is None and segments < 2 and not self.standard:
            raise ValueError("add visible_clusters, or both segment_length_m and segment_rate_per_m")
        if len(self.given("visible_clusters", "segment_length_m", "segment_rate_per_m")) == 3:
            raise ValueError(
                "with BS-VRs, segment_rate_per_m sets the number of clusters, and so would visible_clusters. "
                "Set one of the two to false"
            )
        if self.has_array_discs and self.segment_length_m is None and not self.world:
            raise ValueError('segment_shape = "disc" needs BS-VRs, and this preset has none. Add segment_length_m')
        if self.segment_vertical_scale != 1 and not self.has_array_discs:
            raise ValueError('segment_vertical_scale is for discs. Add segment_shape = "disc"')
        if self.mpc_regions and self.mpc_radius_mean_db is None:
            raise ValueError("mpc_regions needs a radius, and this preset has none. Add mpc_radius_mean_db")
        if self.mpc_regions and self.extra_regions_per_cluster > 0:
            raise ValueError("VR groups exclude MPC-VRs. Set extra_regions_per_cluster = 0 or mpc_regions = false")
        if self.mpc_regions and self.mpc_radius_min_m and self.mpc_radius_mean_db is not None:
            excess_db = 10 * math.log10(self.mpc_radius_min_m) - self.mpc_radius_mean_db
            if excess_db > 30 * self.mpc_radius_sigma_db:
                raise ValueError("no radius of this law reaches mpc_radius_min_m. Lower it")
        if self.local_cluster_user and self.delay_spread_s[0] < 1e-10:
            raise ValueError("local_cluster_user takes its size from delay_spread_s. Raise that to 1e-10 or more")
        if self.region_density_per_m2(0.0) * math.pi * self.vr_radius_m**2 > _MAX_CLUSTERS:
            raise ValueError(
                f"over {_MAX_CLUSTERS:.0f} clusters would be active at once. Lower their number or vr_transition_m"
            )
        return self

    def own_keys(self) -> dict[str, Any]:
        """The preset, and the keys that were set on top of it."""
        own = self.changed(key for key in type(self).model_fields if key != "preset")
        return self.model_dump(include={"preset", *own})

    def with_preset(self, preset: str) -> "Environment":
        return Environment.model_validate(self.own_keys() | {"preset": preset})

    def correlation_matrix(self) -> Floats:
        """[6, 6], in the order of SPREADS."""
        return _matrix(self.correlation)

    def region_density_per_m2(self, array_length_m: float, standard_count: float = 20.0) -> float:
        """standard_count: the clusters that are active at an element, for a standard preset that sets no other."""
        mean_m = self.segment_length_m
        if self.standard and self.visible_clusters is None and not (mean_m and self.segment_rate_per_m is not None):
            return standard_count * (1 + array_length_m / (mean_m or math.inf)) / (math.pi * self.vr_radius_m**2)
        if mean_m is None:
            count = self.visible_clusters or 0.0
        else:
            rate = self.segment_rate_per_m if self.visible_clusters is None else self.visible_clusters / mean_m
            count = (rate or 0.0) * (array_length_m + mean_m)
        return count / (math.pi * (self.vr_radius_m - self.vr_transition_m) ** 2)

    @property
    def standard(self) -> bool:
        """Whether the clusters, too, follow TR 38.901."""
        return self.preset in STANDARDS

    @property
    def has_array_discs(self) -> bool:
        return self.segment_shape == "disc"

    @property
    def lifelong_mpcs(self) -> int:
        """The MPCs of a cluster that has no MPC-VRs."""
        return self.effective_mpcs or self.mpcs_per_cluster

    @property
    def drawn_mpcs(self) -> int:
        """All MPCs of a cluster."""
        return self.mpcs_per_cluster if self.mpc_regions else self.lifelong_mpcs

    @property
    def disc_per_radius(self) -> float:
        """An MPC is active within this many radii of its centre, where its gain meets the floor."""
        return math.sqrt(-NEPER_PER_DB * self.mpc_gain_floor_db)
