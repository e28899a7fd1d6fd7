"""The tables of a run, and how each is stored."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from scenario_sim.arrays import Bools, Floats, Ints

LABEL = pa.dictionary(pa.int32(), pa.string())  # in flight; files and readers have plain strings
_LINK = [("time_s", pa.float64()), ("user", LABEL), ("base_station", LABEL)]
_IDS = [("cluster_id", pa.int64()), ("mpc_id", pa.int32())]
FAILURE_CAUSES = ("command", "pending", "target", "link")
_NULLABLE = {"cluster_id", "mpc_id", "first_element", "last_element", "elements"}
_NULLABLE_IN = {
    "blockers": {"own_x_m", "own_y_m"},
    "packets": {"delivered_s"},
    "handovers": {"source", "target", "resumed_s", "cause", "stay_s"},
    "measurements": {"base_station", "rsrp_dbm", "sinr_db", "beam", "queue_bytes"},
}


def _doubles(names: str) -> list[tuple[str, Any]]:
    return [(name, pa.float64()) for name in names.split()]


_COLUMNS = {
    "events": [
        *_LINK,
        *((name, LABEL) for name in ("region", "action", "cause")),
        *_IDS,
        *_doubles("distance_m x_m y_m"),
        *((name, pa.int32()) for name in ("first_element", "last_element", "elements")),
    ],
    "tracks": [*_LINK[:2], *_doubles("x_m y_m z_m vx_mps vy_mps vz_mps heading_deg distance_m")],
    "links": [
        *_LINK,
        *_doubles("gain_db path_loss_db"),
        *[("clusters", pa.int32()), ("mpcs", pa.int32()), ("los", pa.bool_())],
        *_doubles("delay_spread_s shadow_fading_db"),
        ("indoor", pa.bool_()),
    ],
    "snapshots": [*_LINK, ("h", pa.list_(pa.field("element", pa.float32(), nullable=False)))],
    "paths": [
        *_LINK,
        *_IDS,
        *_doubles(
            "gain_re gain_im delay_s bs_azimuth_deg bs_elevation_deg user_azimuth_deg user_elevation_deg doppler_hz"
        ),
    ],
    "blockers": [
        _LINK[0],
        ("blocker", LABEL),
        *_doubles("until_s x_m y_m z_m vx_mps vy_mps vz_mps width_m height_m own_x_m own_y_m"),
    ],
    "packets": [
        *_LINK[:2],
        ("bytes", pa.int64()),
        ("delivered_s", pa.float64()),
        ("dropped", pa.bool_()),
        ("direction", LABEL),
    ],
    "transmissions": [
        *_LINK,
        ("mcs", pa.int32()),
        ("sinr_db", pa.float64()),
        ("bits", pa.int64()),
        ("attempt", pa.int32()),
        ("ok", pa.bool_()),
        *((name, pa.int32()) for name in ("layers", "prbs")),
        ("direction", LABEL),
    ],
    "handovers": [
        *_LINK[:2],
        *((name, LABEL) for name in ("event", "source", "target")),
        ("resumed_s", pa.float64()),
        ("cause", LABEL),
        ("stay_s", pa.float64()),
        ("ping_pong", pa.bool_()),
    ],
    "measurements": [
        *_LINK,
        *_doubles("rsrp_dbm sinr_db"),
        ("beam", pa.int32()),
        ("throughput_bps", pa.float64()),
        ("queue_bytes", pa.int64()),
    ],
}
SCHEMAS = {
    name: pa.schema(
        [pa.field(column, kind, column in _NULLABLE | _NULLABLE_IN.get(name, set())) for column, kind in columns]
    )
    for name, columns in _COLUMNS.items()
}


def absent_columns(manifest: dict[str, Any]) -> frozenset[str]:
    """Those that a run's tables lack."""
    since_version_2 = ("shadow_fading_db", "indoor") * (manifest["format_version"] < 2)
    for_discs = ("elements",) * (manifest["scenario"]["environment"].get("segment_shape") != "disc")
    since_version_3 = ("direction",) * (manifest["format_version"] < 3)
    return frozenset(since_version_2 + since_version_3 + for_discs)


def schema_of(table: str, absent: frozenset[str]) -> pa.Schema:
    return pa.schema([field for field in SCHEMAS[table] if field.name not in absent])


def plain(schema: pa.Schema) -> pa.Schema:
    return pa.schema([field.with_type(pa.string()) if field.type == LABEL else field for field in schema])


def storage(schema: pa.Schema) -> dict[str, Any]:
    """Doubles and channel samples do not compress, and dictionaries make the rest small. Statistics serve selection."""
    return {
        "compression": "none",
        "use_dictionary": [
            f.name for f in schema if f.type == LABEL or f.name.endswith(("cluster_id", "_element", "elements"))
        ],
        "write_statistics": [name for name in ("time_s", "user", "base_station", "region") if name in schema.names],
        "store_schema": False,
    }


# Arrays are built from buffers: nothing is copied, and PyArrow has no cause to import pandas.


def _bits(flags: Bools) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def numbers(values: Floats, kind: pa.DataType, valid: Bools | None = None) -> pa.Array:
    if kind == pa.bool_():
        data = _bits(values)
    else:
        data = pa.py_buffer(
            np.ascontiguousarray(values, f"{'f' if pa.types.is_floating(kind) else 'i'}{kind.byte_width}")
        )
    return pa.Array.from_buffers(kind, len(values), [None if valid is None or valid.all() else _bits(valid), data])


def words(names: Sequence[str]) -> pa.Array:
    encoded = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(names), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def labels(dictionary: pa.Array, index: Ints) -> pa.Array:
    """An index of −1 gives a null."""
    valid = index >= 0 if index.min(initial=0) < 0 else None
    buffers = numbers(index if valid is None else index * valid, pa.int32(), valid).buffers()
    return pa.DictionaryArray.from_buffers(LABEL, len(index), buffers, dictionary)


def lists(values: Floats, firsts: Ints, kind: pa.DataType) -> pa.Array:
    """firsts: [list + 1]"""
    buffers = [None, pa.py_buffer(firsts.astype(np.int32))]
    return pa.Array.from_buffers(kind, len(firsts) - 1, buffers, children=[numbers(values, kind.value_type)])


def batch(table: str, columns: Sequence[Any]) -> pa.RecordBatch:
    """A column is an Arrow array, a NumPy array, or a pair of values and whether each is there."""
    arrays = []
    for column, field in zip(columns, SCHEMAS[table], strict=True):
        values, valid = column if isinstance(column, tuple) else (column, None)
        arrays.append(values if isinstance(values, pa.Array) else numbers(values, field.type, valid))
    return pa.RecordBatch.from_arrays(arrays, schema=SCHEMAS[table])
