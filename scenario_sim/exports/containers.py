"""Named arrays in NPZ and MAT files."""

import math
import shutil
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenario_sim.errors import InputError
from scenario_sim.runner.estimate import size_text

MAT_LIMIT_BYTES = 2**31 - 2**12  # for one variable of a version 5 file


def require_room(draft: Path, size_bytes: float) -> None:
    if size_bytes > (free := shutil.disk_usage(draft.parent).free):
        raise InputError(
            f"{draft.parent}: the export needs {size_text(size_bytes)}, and {size_text(free)} are free. Select fewer "
            "users or times."
        )


def require_mat_size(shape: tuple[int, ...], item_bytes: int, instead: str) -> None:
    if (size := math.prod(shape) * item_bytes) > MAT_LIMIT_BYTES:
        raise InputError(
            f"{size_text(size)} is too much for a .mat variable, which holds 2 GB. Export to {instead}, or select "
            "fewer users or times."
        )


def write_npz(draft: Path, arrays: Iterable[tuple[str, Any]]) -> None:
    """One array at a time. A Path stands for a finished .npy file."""
    with zipfile.ZipFile(draft, "w") as archive:
        for name, value in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(value, Path):
                    with value.open("rb") as file:
                        shutil.copyfileobj(file, member, 2**22)
                else:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def write_mat(draft: Path, arrays: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    with draft.open("wb") as file:
        # Names become cell arrays, as a character matrix would pad them.
        savemat(
            file, {name: value.astype(object) if value.dtype.kind == "U" else value for name, value in arrays.items()}
        )
