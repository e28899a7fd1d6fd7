"""Keys that name a policy: a built-in one, a researcher's own as module:name, or in Python the object itself."""

from typing import Any

from pydantic import PlainValidator

from scenario_sim.errors import suggestion
from scenario_sim.scenario.base import Settings

OBJECT = "object"  # stands for the module in the name of a policy that was given as an object


class PolicyObject(str):
    """The name under which a policy that was given as an object is stored, with the object."""

    policy: Any

    @classmethod
    def of(cls, policy: Any) -> "PolicyObject":
        kind = policy if isinstance(policy, type) else type(policy)
        text = repr(policy)
        name = cls(f"{OBJECT}:{text if text.startswith(kind.__qualname__) and len(text) < 100 else kind.__name__}")
        name.policy = policy
        return name


def is_own(name: str) -> bool:
    """Whether it names a researcher's policy."""
    return ":" in name


def policy_name(method: str, *names: str) -> PlainValidator:
    """method: that of the protocol. names: the built-in ones."""

    def check(given: Any) -> str:
        if not isinstance(given, str):
            if not callable(getattr(given, method, None)):
                raise ValueError(f"{given!r:.60} is no name, and has no method `{method}`. Give either")
            return PolicyObject.of(given)
        if given not in names and not (is_own(given) and all(given.rsplit(":", 1))):
            raise ValueError(f"{given!r} is not known. {suggestion(given, names)} Your own is written module:name.")
        return given

    return PlainValidator(check, json_schema_input_type=str)


def named_kind(given: Any) -> Any:
    """A policy alone stands for a table with that `kind`."""
    return given if isinstance(given, dict | list | Settings | None) else {"kind": given}


def with_defaults(given: Any, defaults: dict[str, dict[str, Any]]) -> Any:
    return defaults.get(str(given.get("kind")), {}) | given if isinstance(given, dict) else given
