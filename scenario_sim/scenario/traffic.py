"""The `traffic` and `uplink_traffic` tables of a network, a user or a group."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, model_validator

from scenario_sim.scenario.base import Bytes, File, Number, Period, Positive, Settings, within
from scenario_sim.scenario.columns import Column, by_name_or_number
from scenario_sim.scenario.policies import is_own, named_kind, policy_name, with_defaults

# The keys of each kind, with their defaults. XR is the video of TR 38.838.
_TRAFFIC: dict[str, dict[str, Any]] = {
    "full-buffer": {},
    "ftp": {"file_bytes": 500_000, "rate_per_s": 1.0},
    "periodic": {"packet_bytes": 100, "period_s": 0.004},
    "xr": {"rate_bps": 30e6, "frame_rate_hz": 60.0, "jitter_s": 0.002, "deadline_s": 0.01},
    "file": {"file": None},
    "none": {},
}
TrafficColumn = Literal["time", "gap", "bytes", "user", "source", "destination", "deadline"]


class Traffic(Settings):
    """What each user has to receive, or to send in the uplink."""

    kind: Annotated[str, policy_name("arrivals", *_TRAFFIC)] = "full-buffer"
    """full-buffer, ftp, periodic, xr, file, none, or your own as module:name."""
    file_bytes: Bytes | None = None
    """ftp: the size of a file."""
    rate_per_s: Annotated[Positive, Field(le=1e5)] | None = None
    """ftp: the files that each user asks for."""
    packet_bytes: Bytes | None = None
    """periodic: the size of a packet."""
    period_s: Annotated[Number, within(1e-5, 1e6, "seconds", "0.004")] | None = None
    """periodic: the time between packets."""
    rate_bps: Annotated[Number, within(1e3, 1e12, "bit/s", "30e6")] | None = None
    """xr: the video's mean rate."""
    frame_rate_hz: Annotated[Number, within(1e-3, 1e4, "Hz", "60")] | None = None
    """xr: each frame is one packet."""
    jitter_s: Annotated[Number, within(0, 1, "seconds", "0.002")] | None = None
    """xr: the standard deviation of a frame's arrival."""
    file: File | None = None
    """A table of packets: their sizes, their times or the gaps between them, and perhaps their users."""
    columns: Annotated[dict[TrafficColumn, Column], AfterValidator(by_name_or_number)] = Field(default_factory=dict)
    """Of the file: headers, or numbers from 1. false says that it has no such column."""
    flows: dict[str, str] = Field(default_factory=dict)
    """For each user, its name or address in the file. The file's other rows are left out."""
    deadline_s: Period | None = None
    """After its arrival, by when a packet should be delivered."""
    drop_late: bool = True
    """Whether a packet that is still queued at its deadline is dropped."""
    priority: Annotated[Positive, Field(le=1e6)] = 1.0
    """A weight that schedulers see. The built-in ones multiply a user's metric by it."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Keyword arguments for your own class."""

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        return with_defaults(given, _TRAFFIC)

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        own = _TRAFFIC.get(self.kind, {})
        for kind, keys in _TRAFFIC.items():
            for key in set(self.given(*keys)) - set(own) - {"deadline_s"}:
                raise ValueError(f'{self.kind} traffic has no {key}. Remove it, or use kind = "{kind}"')
        if missing := set(own) - set(self.given(*own)) - {"deadline_s"}:
            raise ValueError(f"{self.kind} traffic needs {min(missing)}. Add it")
        if (self.columns or self.flows) and not self.file:
            raise ValueError('columns and flows are for a table of packets. Use kind = "file"')
        if self.options and not is_own(self.kind):
            raise ValueError("options are for your own class. Give the keys of a built-in kind beside `kind`")
        return self

    @property
    def packets_per_s(self) -> float:
        """For each user; 0 where the settings do not say."""
        return self.rate_per_s or self.frame_rate_hz or 1 / (self.period_s or math.inf)


AnyTraffic = Annotated[Traffic, BeforeValidator(named_kind, json_schema_input_type=Traffic | str)]
NO_TRAFFIC = {"kind": "none"}
