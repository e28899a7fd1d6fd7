"""What all settings share: strictness, and the checked types that keys are made of."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationInfo

from scenario_sim.scenario import geometry


class Settings(BaseModel):
    """Immutable, with unknown keys, NaN and infinity refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, use_attribute_docstrings=True
    )

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def at_most_one(self, *keys: str) -> None:
        if len(given := self.given(*keys)) > 1:
            raise ValueError(f"{' and '.join(given)} exclude each other. Keep one")

    def exactly_one(self, *keys: str) -> None:
        self.at_most_one(*keys)
        if not self.given(*keys):
            raise ValueError(f"add one of {', '.join(keys)}")


def within(low: float, high: float, unit: str, example: str) -> AfterValidator:
    """Bounds wide enough that only a wrong unit breaks them."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"{value:g} is outside {low:g} to {high:g} {unit}. Give it in {unit}, such as {example}")
        return value

    return AfterValidator(check)


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder")
    if folder is None:
        return path
    if not (folder / path.expanduser()).exists() and "\\" in str(path):
        path = Path(str(path).replace("\\", "/"))
    found: Path = (folder / path.expanduser()).resolve()
    if not found.exists():
        raise ValueError(f"{found} does not exist. Paths are relative to the scenario file")
    return found


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number. Give a whole number")
    return value


def _with_height(height_m: float) -> Callable[[Any], Any]:
    def complete(given: Any) -> Any:
        point = geometry.point(given)
        return [*point, height_m] if hasattr(point, "__len__") and len(point) == 2 else point

    return complete


def _as_range(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"{list(pair)} is not [lowest, highest]. Swap the two")
    return pair


USER_HEIGHT_M = 1.5
FLOOR_HEIGHT_M = 3.0
WALKING_MPS = 1.4
Number = Annotated[float, Strict()]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1, le=10**7)]
Name = Annotated[str, Field(min_length=1)]
File = Annotated[Path, AfterValidator(_beside_scenario)]
Coordinate = Annotated[Number, within(-1e8, 1e8, "metres", "250.0")]
Point = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(geometry.flat_point)]
Position = Annotated[tuple[Coordinate, Coordinate, Coordinate], BeforeValidator(geometry.point)]
UserPosition = Annotated[Position, BeforeValidator(_with_height(USER_HEIGHT_M), Point | Position)]
Speed = Annotated[Number, within(1e-6, 1e4, "m/s", "1.4")]
SpeedRange = Annotated[
    tuple[Speed, Speed], BeforeValidator(_as_range, Speed | tuple[Speed, Speed]), AfterValidator(_ordered)
]
Range = Annotated[
    tuple[NonNegative, NonNegative],
    BeforeValidator(_as_range, NonNegative | tuple[NonNegative, NonNegative]),
    AfterValidator(_ordered),
]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Frequency = Annotated[Number, within(1e7, 1e12, "Hz", "2.6e9")]

Decibels = Annotated[Number, within(-100, 100, "dB", "3.0")]
Power = Annotated[Number, within(-150, 150, "dBm", "44.0")]
Duration = Annotated[Number, within(0, 1e6, "seconds", "0.04")]
Period = Annotated[Number, within(1e-6, 1e6, "seconds", "0.01")]
Bytes = Annotated[Whole, Field(ge=1, le=10**12)]
Bandwidth = Annotated[Number, within(1e3, 1e11, "Hz", "50e6")]
