"""A researcher's own class, named as module:name, and the errors that it causes."""

import contextlib
import importlib
import runpy
import sys
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from scenario_sim.errors import InputError, ScenarioSimError, suggestion

_NOT_THEIRS = (str(Path(__file__).parents[1]), sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<")


def _their_line(error: BaseException) -> str:
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(_NOT_THEIRS)]
    return f"{frames[-1].filename}, line {frames[-1].lineno}: " if frames else ""


@contextlib.contextmanager
def blaming_policy() -> Iterator[None]:
    """An exception that passed through the user's code becomes a message with its file and line."""
    try:
        yield
    except ScenarioSimError:
        raise
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}. Correct that line.") from None
    except (Exception, SystemExit) as error:
        if not (line := _their_line(error)):
            raise
        raise InputError(f"{line}the policy raised {error!r}. Correct it.") from None


def _names(source: str, folder: Path | None) -> dict[str, Any]:
    # A file beside the scenario is run afresh, so that two projects may each have a mine.py.
    beside = folder and folder / (source if source.endswith(".py") else f"{source}.py")
    for each in map(str, filter(None, (Path.cwd(), folder))):
        if each not in sys.path:
            sys.path.insert(0, each)
    if beside and beside.is_file():
        return runpy.run_path(str(beside))
    return runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))


def built_in(name: str, names: Collection[str], place: str) -> str:
    if name not in names:
        raise InputError(f"{place}: {name!r} is not known. {suggestion(name, names)} Your own is written module:name.")
    return name


def load_policy(
    text: str,
    method: str,
    *,
    place: str = "--policy",
    folder: Path | None = None,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """The module is looked for in `folder`, then in the current one. A class is called with the options."""
    source, _, name = text.rpartition(":")
    if not source or not name:
        raise InputError(f"{place} {text}: write module:name, such as mine:MyPolicy for a class in mine.py.")
    try:
        with blaming_policy():
            names = _names(source, folder)
            if name not in names:
                raise InputError(
                    f"{place} {text}: there is no {name!r}. {suggestion(name, (n for n in names if n[0] != '_'))}"
                )
            policy = names[name](**options or {}) if isinstance(names[name], type) else names[name]
    except (ImportError, OSError, TypeError) as error:
        where = "beside the scenario" if folder else "in this folder"
        raise InputError(
            f"{place} {text}: {error}. Name an object, or a class that needs no further arguments, {where}."
        ) from None
    if not callable(getattr(policy, method, None)):
        raise InputError(f"{place} {text}: it has no method `{method}`. Add one.")
    return policy


class PolicyGuard:
    """A guard around a policy, which names it and the simulated time in whatever goes wrong."""

    def __init__(self, kind: str, name: str, clock: Callable[[], float]) -> None:
        self._who, self._clock = f"{kind} {name!r}", clock

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            line = _their_line(error)
            raise InputError(f"{line}{self._who} raised {error!r} at {self._clock():.9g} s. Correct it.") from error

    def refuse(self, returned: str, mend: str) -> InputError:
        return InputError(f"{self._who} returned {returned} at {self._clock():.9g} s. {mend}.")
