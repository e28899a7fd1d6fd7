"""A researcher's own policy, named as module:name."""

import contextlib
import importlib
import os
import runpy
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scenario_sim.errors import InputError, ScenarioSimError, suggestion

_NOT_THEIRS = (str(Path(__file__).parents[1]), sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<")


@contextlib.contextmanager
def blaming_policy() -> Iterator[None]:
    """An exception that passed through the user's code becomes a message with its file and line."""
    try:
        yield
    except ScenarioSimError:
        raise
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}. Correct that line.") from None
    except Exception as error:
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_NOT_THEIRS)
        ]
        if not frames:
            raise
        raise InputError(
            f"{frames[-1].filename}, line {frames[-1].lineno}: the policy raised {error!r}. Correct it."
        ) from None


def load_policy(text: str, method: str) -> Any:
    """The module is looked for in the current folder first. A class is called without arguments."""
    source, _, name = text.rpartition(":")
    if not source or not name:
        raise InputError(f"--policy {text}: write module:name, such as mine:MyPolicy for a class in mine.py.")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        with blaming_policy():
            names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
            if name not in names:
                raise InputError(
                    f"--policy {text}: there is no {name!r}. {suggestion(name, (n for n in names if n[0] != '_'))}"
                )
            policy = names[name]() if isinstance(names[name], type) else names[name]
    except (ImportError, OSError, TypeError) as error:
        raise InputError(
            f"--policy {text}: {error}. Name an object, or a class that needs no arguments, in this folder."
        ) from None
    if not callable(getattr(policy, method, None)):
        raise InputError(f"--policy {text}: it has no method `{method}`. Add one.")
    return policy
