"""The `[network]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from scenario_sim.scenario.base import (
    Bytes,
    Count,
    Duration,
    NonNegative,
    Number,
    Period,
    Positive,
    Power,
    Settings,
    Share,
    Whole,
    within,
)
from scenario_sim.scenario.handover import AnyHandover, Handover, Measurement
from scenario_sim.scenario.policies import is_own, policy_name
from scenario_sim.scenario.traffic import AnyTraffic, Traffic

DOWNLINK, UPLINK = DIRECTIONS = ("downlink", "uplink")
SCHEDULER_NAMES = (
    "round-robin",
    "proportional-fair",
    "semi-orthogonal",
    "greedy-zf",
    "visibility",
    "deadline",
    "paired-fair",
)
CELLULAR_PRECODERS = ("zf", "codebook", "beam")
MMSE_PRECODERS = ("local-mmse", "centralised-mmse")
Symbols = Annotated[Whole, Field(ge=0, le=14)]


class Beams(Settings):
    """The grid of beams that precoder = "beam" measures and tracks."""

    oversampling: Annotated[Count, Field(le=4)] = 2
    """The grid has this many beams for each element, along each axis."""
    sweep_period_s: Period = 0.16
    """Between sweeps of all beams. Every measurement covers the serving beam and its neighbours."""
    hysteresis_db: Annotated[NonNegative, Field(le=100)] = 2.0
    """Another beam must be this much stronger to take over."""
    failure_count: Count = 3
    """Measurements in a row under handover.q_out_db that make a beam failure."""
    recovery_s: Duration = 0.04
    """Between tries to recover from a beam failure."""


class Energy(Settings):
    """The base stations' power model of TR 38.864, and when they sleep."""

    reference_set: Annotated[Whole, Field(ge=1, le=3)] | None = None
    """Default: 3 above 24 GHz, and else 1 under TDD and 2 without."""
    category: Annotated[Whole, Field(ge=1, le=2)] = 1
    """Category 2 takes 10 s to enter and leave a deep sleep, where category 1 takes 50 ms."""
    deep_sleep_w: Positive | None = None
    """The watts of deep sleep, which the model counts as 1. With it, energy is in joules."""
    sleep: Annotated[str, policy_name("asleep", "never", "load")] = "never"
    """never, load, or your own policy as module:name."""
    mode: Literal["deep", "light"] = "deep"
    """The depth of sleep."""
    period_s: Period = 0.1
    """Between the policy's decisions."""
    sleep_below: Share = 0.1
    """The load under which a cell goes to sleep, if its users have another cell."""
    wake_above: Share = 0.6
    """A cell wakes when a user who would prefer it is in a cell with more load than this."""
    cells: tuple[str, ...] | None = None
    """Those that may sleep; * and ? are wildcards. Default: all."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Keyword arguments for your own class."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.options and not is_own(self.sleep):
            raise ValueError("options are for your own class. Give the keys of a built-in policy beside `sleep`")
        if self.wake_above <= self.sleep_below:
            raise ValueError("wake_above is not over sleep_below. Raise it")
        return self


class Network(Settings):
    """A radio access network on the scenario's channel. radio.subcarriers counts its sub-bands."""

    direction: Literal["downlink", "uplink", "tdd"] = "downlink"
    """All slots go one way, or under tdd as tdd_pattern says."""
    tdd_pattern: Annotated[str, Field(pattern="^[DSUdsu]{1,160}$")] = "DDDSU"
    """A letter for each slot: D for the downlink, U for the uplink, and S for a special slot."""
    special_slot: tuple[Symbols, Symbols, Symbols] = (10, 2, 2)
    """Its downlink, guard and uplink symbols. The last carry sounding, and no data."""
    warm_up_s: Duration = 0.0
    """The time at the start that every figure of the summary leaves out."""
    slot_s: Annotated[Number, within(1e-5, 1e-3, "seconds", "0.0005")] = 0.0005
    """It sets the subcarrier spacing: 15 kHz at 1 ms, 30 kHz at 0.5 ms."""
    prbs: Annotated[Count, Field(le=100_000)] | None = None
    """In the band of [radio]. Default: NR's number, or 95% of a band that NR does not have."""
    overhead: Annotated[Number, Field(ge=0, le=0.95)] = 3 / 14
    """The share of resource elements that carry no data."""
    power_dbm: Power = 44.0
    """Of each base station that has none of its own."""
    noise_figure_db: Annotated[NonNegative, Field(le=100)] = 9.0
    """Of each user."""
    user_power_dbm: Power = 23.0
    """The most that each user sends."""
    bs_noise_figure_db: Annotated[NonNegative, Field(le=100)] = 5.0
    """Of each base station."""
    p0_dbm: Power = -80.0
    """The uplink power in 180 kHz at a loss of 0 dB."""
    alpha: Share = 0.8
    """The share of the loss that uplink power control makes up for."""

    scheduler: Annotated[str, policy_name("select", *SCHEDULER_NAMES)] = "proportional-fair"
    """proportional-fair, paired-fair, deadline, round-robin, semi-orthogonal, greedy-zf, visibility, or module:name."""
    precoder: Annotated[str, policy_name("precode", "mrt", "rzf", *CELLULAR_PRECODERS, *MMSE_PRECODERS)] = "rzf"
    """rzf, zf, mrt, codebook, beam, local-mmse, centralised-mmse, or module:name. In the uplink it is the combiner."""
    max_users: Annotated[Count, Field(le=1024)] = 4
    """Per cell and sub-band; at most its number of ports."""
    max_layers: Annotated[Count, Field(le=8)] | None = None
    """Per user. Default: its number of ports."""
    averaging_s: Period = 0.1
    """The time constant of the average rates that schedulers see."""
    serving_cells: Annotated[Count, Field(le=256)] = 1
    """More than one: user-centric cell-free."""
    pilots: Annotated[Count, Field(le=1024)] = 16
    """Cell-free: users beyond this number share a pilot."""

    csi: Literal["reciprocity", "codebook", "type-2"] = "reciprocity"
    """From sounding, from the Type I codebook, or from the Type II codebook with four beams."""
    csi_period_s: Period = 0.01
    """Between soundings or reports."""
    csi_delay_s: Annotated[Number, within(0, 1, "seconds", "0.004")] = 0.002
    """From a sounding to the first slot that uses it."""
    csi_snr_db: Annotated[Number, within(-100, 300, "dB", "20.0")] | None = None
    """A link's power over that of its estimation error. Default: by the link budget of the reference signal."""

    link_adaptation: Literal["sinr", "cqi"] = "sinr"
    """cqi: from quantised CQI and ACKs alone. sinr: it also learns from each block's true SINR."""
    mcs_table: Annotated[Whole, Field(ge=1, le=2)] = 2
    """Of TS 38.214. Table 1 goes up to 64-QAM, and table 2 up to 256-QAM."""
    target_bler: Annotated[Number, Field(ge=1e-6, le=0.5)] = 0.1
    """The share of first attempts that the outer loop lets fail."""
    olla_step_db: Annotated[NonNegative, Field(le=10)] = 0.5
    """The outer loop's step after a failure."""
    implementation_loss_db: Annotated[NonNegative, Field(le=100)] = 0.0
    """Added to every decoding threshold."""
    harq_rtt_s: Annotated[Number, within(1e-5, 1, "seconds", "0.004")] | None = None
    """Default: eight slots."""
    harq_attempts: Annotated[Count, Field(le=32)] = 4
    """A block that has failed so often goes back to the queue."""
    harq_processes: Annotated[Count, Field(le=1024)] = 16
    """Of each user."""
    queue_bytes: Bytes = 10_000_000
    """Of each user. A packet that does not fit is dropped."""

    refresh_wavelengths: Annotated[NonNegative, Field(le=10)] = 0.1
    """H is synthesised each time its user has moved this far, and interpolated between. 0: in every slot."""
    strong_links: Annotated[Whole, Field(ge=0, le=10**5)] = 8
    """H is synthesised for this many of a user's links beside further serving ones; the rest have a gain. 0: all."""

    traffic: AnyTraffic = Field(default_factory=Traffic)
    """Of each user that has none of its own. Under tdd it is the downlink's."""
    uplink_traffic: AnyTraffic = Field(default_factory=lambda: Traffic(kind="none"))
    """The same for the uplink under tdd."""
    handover: AnyHandover = Field(default_factory=Handover)
    """A table, or only its kind."""
    measurement: Measurement = Field(default_factory=Measurement)
    """How users sample the cells."""
    beams: Beams = Field(default_factory=Beams)
    """For precoder = "beam"."""
    energy: Energy = Field(default_factory=Energy)
    """The power model, and sleep."""

    @property
    def cell_free(self) -> bool:
        return self.serving_cells > 1 or self.precoder in MMSE_PRECODERS

    @property
    def uses_codebook(self) -> bool:
        return self.csi != "reciprocity" or self.precoder == "codebook"

    @property
    def directions(self) -> tuple[str, ...]:
        return DIRECTIONS if self.direction == "tdd" else (self.direction,)

    @model_validator(mode="after")
    def _has_its_slots(self) -> Self:
        pattern = self.tdd_pattern.upper()
        down, guard, up = self.special_slot
        if self.direction != "tdd" and (pattern, self.special_slot) != ("DDDSU", (10, 2, 2)):
            raise ValueError('tdd_pattern and special_slot need direction = "tdd". Add that')
        if down + guard + up != 14:
            raise ValueError(f"special_slot has {down + guard + up} symbols. Give three numbers that add up to 14")
        if "D" not in pattern and not ("S" in pattern and down):
            raise ValueError('tdd_pattern has no downlink symbols, which grants need. Add a D, or use "uplink"')
        if "U" not in pattern and not ("S" in pattern and up):
            raise ValueError('tdd_pattern has no uplink symbols, which ACKs need. Add a U, or use "downlink"')
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cell_free and (self.precoder in CELLULAR_PRECODERS or self.uses_codebook):
            raise ValueError(
                "cell-free operation learns its channels from pilots, and cannot zero-force. Use precoder = mrt, "
                "local-mmse or centralised-mmse, and no codebook"
            )
        if (self.cell_free or self.precoder == "beam") and (self.max_layers or 1) > 1:
            raise ValueError("cell-free operation and analogue beams carry one layer for each user. Remove max_layers")
        if self.uses_codebook and (self.direction == "uplink" or self.precoder == "beam"):
            raise ValueError("a codebook serves the downlink's digital precoders. Use reciprocity")
        if self.cell_free and self.energy.sleep != "never":
            raise ValueError("cells that serve users together do not sleep. Remove energy.sleep, or serving_cells")
        return self
