"""The `[network.handover]` and `[network.measurement]` tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from scenario_sim.scenario.base import Decibels, Duration, Frequency, NonNegative, Period, Power, Settings, Share
from scenario_sim.scenario.policies import named_kind, policy_name, with_defaults

# The defaults of each kind.
_HANDOVER: dict[str, dict[str, Any]] = {
    "a3": {},
    "conditional": {"preparation_offset_db": -3.0},
    "ltm": {
        "time_to_trigger_s": 0.04,
        "filter_coefficient": 0.0,
        "report_period_s": 0.02,
        "preparation_s": 0.005,
        "interruption_s": 0.02,
    },
}


class CarrierEvent(Settings):
    """When a user on another carrier moves to this one."""

    carrier_hz: Frequency
    """The carrier to move to."""
    event: Literal["a3", "a4", "a5"] = "a4"
    """a4: a cell exceeds threshold_dbm. a5: the same, while the serving cell is under serving_threshold_dbm."""
    threshold_dbm: Power | None = None
    """The RSRP that a cell there must exceed."""
    serving_threshold_dbm: Power | None = None
    """The RSRP that the serving cell must be under."""
    a2_threshold_dbm: Power | None = None
    """This carrier is measured while the serving RSRP is under it. Default: always for a4, and else the table's."""

    @model_validator(mode="after")
    def _fits_its_event(self) -> Self:
        keys = ["threshold_dbm", "serving_threshold_dbm"]
        needed = keys[: ("a3", "a4", "a5").index(self.event)]
        if self.given(*keys) != needed:
            raise ValueError(f"event {self.event} takes {' and '.join(needed) or 'no threshold'}. Give just that")
        return self


class Handover(Settings):
    """The rule that picks the serving cell, and the procedure around it."""

    kind: Annotated[str, policy_name("decide", *_HANDOVER)] = "a3"
    """a3, conditional, ltm, or your own rule as module:name."""
    offset_db: Decibels = 2.0
    """Event A3 holds while neighbour − hysteresis > serving + offset."""
    hysteresis_db: Annotated[NonNegative, Field(le=100)] = 0.0
    """Of every event."""
    time_to_trigger_s: Duration = 0.16
    """An event must hold for this long."""
    quantity: Literal["rsrp", "rsrq", "sinr"] = "rsrp"
    """What event A3 compares."""
    report_period_s: Period = 0.04
    """Layer 1 averages its samples for this long, and hands the mean to layer 3."""
    filter_coefficient: Annotated[NonNegative, Field(le=40)] = 1.0
    """k of the layer-3 filter. 0 turns it off."""
    preparation_s: Duration = 0.05
    """From the decision to the command."""
    preparation_offset_db: Decibels | None = None
    """Up to 8 cells that exceed the serving one by this are prepared ahead. Default: −3 under conditional."""
    lose_commands: bool = True
    """A command that is sent while T310 runs does not arrive."""
    interruption_s: Duration = 0.04
    """After a command, nothing is sent to the user for this long."""
    q_out_db: Decibels = -8.0
    """T310 starts when the SINR's mean over 0.2 s falls under this."""
    q_in_db: Decibels = -6.0
    """T310 stops when the SINR's mean over 0.1 s passes this."""
    t310_s: Duration = 1.0
    """When it runs out, the connection is lost."""
    reestablishment_s: Duration = 0.2
    """From a lost connection to the next."""
    ping_pong_s: Duration = 1.0
    """A return to the last cell within this time is a ping-pong."""
    carriers: tuple[CarrierEvent, ...] = ()
    """How users move to other carriers. One that is not listed is reached by A3."""
    a2_threshold_dbm: Power = -110.0
    """Event A2: under this RSRP a user measures the other carriers, in gaps."""
    gap_s: Duration = 0.006
    """A measurement gap, in which the user is not served."""
    gap_period_s: Period = 0.04
    """From one measurement gap to the next."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Keyword arguments for your own class."""

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        return with_defaults(given, _HANDOVER)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.q_in_db < self.q_out_db:
            raise ValueError("q_in_db is below q_out_db. Raise it")
        if self.gap_s >= self.gap_period_s:
            raise ValueError("gap_s leaves no time between the gaps. Lower it, or raise gap_period_s")
        if self.options and self.kind in _HANDOVER:
            raise ValueError("options are for your own class. Give the keys of a built-in kind beside `kind`")
        return self


AnyHandover = Annotated[Handover, BeforeValidator(named_kind, json_schema_input_type=Handover | str)]


class Measurement(Settings):
    """How users sample the cells that they hear."""

    period_s: Period = 0.01
    """Between samples."""
    fading: bool = True
    """Samples include the small-scale fading of the whole band."""
    swept_beams: bool = True
    """A cell is measured on the best of its swept beams. false: on the mean of its ports."""
    error_db: Annotated[NonNegative, Field(le=30)] = 1.216
    """The standard deviation of each reported value."""
    load: Share | None = None
    """The share of power that other cells count as sending. Default: what they sent; 1 without downlink traffic."""
