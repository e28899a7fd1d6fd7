"""The `array` table of a base station or a user."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from scenario_sim.scenario.base import Count, File, Number, Position, Settings, within

Spacing = Annotated[Number, within(1e-5, 1e3, "metres", "0.0577")]
Angle = Annotated[Number, Field(ge=-360, le=360)]
MAX_ELEMENTS = 16_384
_NEEDED = {"ula": ["elements"], "planar": ["columns", "rows"], "cylinder": ["columns"], "free": ["positions_m"]}
_ALLOWED = {
    "ula": ["spacing_m"],
    "planar": ["spacing_m", "row_spacing_m"],
    "cylinder": ["rows", "spacing_m", "row_spacing_m", "radius_m"],
    "free": [],
}


class Subarray(Settings):
    """A column of elements that one port drives with equal amplitudes."""

    rows: Annotated[Count, Field(le=256)]
    """Its number of elements."""
    tilt_deg: Annotated[Number, Field(ge=-90, le=90)] = 0.0
    """Electrical; positive is down."""
    spacing_m: Spacing | None = None
    """Default: half a wavelength."""


class Array(Settings):
    """An antenna array; docs/antennas.md has the conventions."""

    kind: Literal["ula", "planar", "cylinder", "free"] = "ula"
    """A line, a plane, a cylinder of elements that face outward, or elements at positions_m."""
    elements: Count | None = None
    """Of a ula. Default: 1."""
    columns: Count | None = None
    """Of a plane or a cylinder."""
    rows: Count | None = None
    """Of a plane or a cylinder."""
    spacing_m: Spacing | None = None
    """Between neighbouring elements or columns. Default: half a wavelength."""
    row_spacing_m: Spacing | None = None
    """Default: the height of a subarray, or else spacing_m."""
    radius_m: Spacing | None = None
    """Of a cylinder, in place of spacing_m."""
    positions_m: Annotated[tuple[Position, ...], Field(min_length=1)] | None = None
    """Offsets from the centre: along the array's axis, toward its boresight, up."""

    azimuth_deg: Angle | None = None
    """Boresight, anticlockwise from +x (default 90), or from the heading with follow_heading (default 0)."""
    tilt_deg: Angle = 0.0
    """Positive is down."""
    roll_deg: Angle = 0.0
    """About the boresight. Positive lowers the right-hand end."""
    follow_heading: bool = False
    """A user's array turns with its direction of travel."""

    pattern: Literal["isotropic", "dipole", "sector", "ceiling", "patch", "measured"] = "isotropic"
    """Of each element. sector is that of TR 38.901, and ceiling the indoor one of IMT-2020."""
    patch_exponent: Annotated[Number, Field(gt=0, le=100)] = 2.0
    """A patch's power gain falls as this power of the cosine of the angle off boresight."""
    pattern_file: File | None = None
    """A measured pattern. Naming the file is enough."""
    subarray: Subarray | None = None
    """Makes each port drive a column of elements."""
    polarisation: Literal["vertical", "horizontal", "dual", "slant"] | None = None
    """dual (vertical and horizontal) and slant (+45° and −45°) put two ports on each element."""

    @property
    def is_directive(self) -> bool:
        """In azimuth."""
        return self.pattern not in ("isotropic", "dipole")

    @model_validator(mode="before")
    @classmethod
    def _file_means_measured(cls, given: Any) -> Any:
        return {"pattern": "measured"} | given if isinstance(given, dict) and given.get("pattern_file") else given

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        given = self.given("elements", "columns", "rows", "spacing_m", "row_spacing_m", "radius_m", "positions_m")
        for key in given:
            if key not in _NEEDED[self.kind] + _ALLOWED[self.kind]:
                raise ValueError(f"a {self.kind} array has no {key}. Use {' and '.join(_NEEDED[self.kind])}")
        for key in _NEEDED[self.kind]:
            if key not in given and self.kind != "ula":
                raise ValueError(f"a {self.kind} array needs {key}. Add it")
        if (self.pattern == "measured") != (self.pattern_file is not None):
            raise ValueError('pattern = "measured" and pattern_file go together. Give both or neither')
        if (self.elements or 1) * (self.columns or 1) * (self.rows or 1) > MAX_ELEMENTS:
            raise ValueError(f"more than {MAX_ELEMENTS} elements, the limit. Use fewer")
        return self
