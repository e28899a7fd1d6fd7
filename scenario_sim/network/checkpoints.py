"""The network's state as arrays and JSON in one .npz file. Nothing is pickled, and only our own classes are made."""

import dataclasses
import functools
import io
import json
import sys
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

import numpy as np

_PACKAGE = __name__.rpartition(".")[0]
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "deque": deque, "set": set}
_MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter}


class Unsaveable(TypeError):
    """A value that is neither plain data nor an array."""


def _is_ours(kind: Any) -> bool:
    is_record = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    return isinstance(kind, type) and is_record and kind.__module__.startswith(_PACKAGE)


class _Encoder:
    """Turns values into JSON's, and collects their arrays. An object that two places hold stays one."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self._seen: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, np.generic):
            return self(value.item())
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if kind is np.ndarray and value.dtype != object:
            self.arrays[name := f"a{len(self.arrays)}"] = value
            return ["array", name]
        if kind is np.random.Generator:
            return ["random", value.bit_generator.state]
        if kind in _SEQUENCES.values():
            return [kind.__name__, list(map(self, value))]
        if kind in _MAPPINGS.values():
            return [kind.__name__, [[self(key), self(item)] for key, item in value.items()]]
        if not _is_ours(kind):
            raise Unsaveable(f"a {kind.__name__}")
        if id(value) in self._seen:
            return ["same", self._seen[id(value)]]
        number = self._seen[id(value)] = len(self._seen)
        names = value._fields if isinstance(value, tuple) else [each.name for each in dataclasses.fields(value)]  # type: ignore[attr-defined]
        return [
            "record",
            [kind.__module__, kind.__name__, number, {name: self(getattr(value, name)) for name in names}],
        ]


def _decoded(value: Any, arrays: Mapping[str, Any], records: dict[int, Any]) -> Any:
    if not isinstance(value, list):
        return value
    tag, content = value
    decode = functools.partial(_decoded, arrays=arrays, records=records)
    if tag in _SEQUENCES:
        return _SEQUENCES[tag](map(decode, content))
    if tag in _MAPPINGS:
        return _MAPPINGS[tag]({decode(key): decode(item) for key, item in content})
    if tag == "random":
        random = np.random.default_rng(0)
        random.bit_generator.state = content
        return random
    if tag != "record":
        return arrays[content] if tag == "array" else records[content]
    module, name, number, values = content
    if not _is_ours(kind := getattr(sys.modules.get(module), name, None)):
        raise ValueError(f"{module}.{name} is no state of a network")
    records[number] = kind(**{key: decode(item) for key, item in values.items()})  # type: ignore[misc]
    return records[number]


def save(state: Any) -> bytes:
    encoder = _Encoder()
    text = json.dumps(encoder(state))
    buffer = io.BytesIO()
    np.savez(buffer, json=np.frombuffer(text.encode(), np.uint8), **encoder.arrays)
    return buffer.getvalue()


def load(content: bytes) -> Any:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return _decoded(json.loads(arrays["json"].tobytes()), arrays, {})
