"""The package's one family of exceptions, and its warning."""

import difflib
import functools
import importlib
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, cast

Names = str | Sequence[str] | None
Function = TypeVar("Function", bound=Callable[..., Any])


_USER_INFO = re.compile(r"(\b[a-zA-Z][a-zA-Z0-9+]+:/+)[^\s/:@?]*:[^\s?]*@")
_SECRET_OPTION = re.compile(
    r"(?i)([?&][\w-]*(?:secret|token|key|sig|password|credential)[\w-]*=)[^\s&'\"]*[^\s&'\":,.)]"
)


def masked(text: str) -> str:
    """Without the keys and passwords of any URI in it."""
    return _SECRET_OPTION.sub(r"\1***", _USER_INFO.sub(r"\1***@", text))


class ScenarioSimError(Exception):
    """Base of every error that the package raises on purpose."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(masked(each) if isinstance(each, str) else each for each in arguments))


class InputError(ScenarioSimError, ValueError):
    """A file, setting or argument is wrong. The message names the place, the cause and the mend."""


class RunError(ScenarioSimError):
    """A run could not be finished. What was committed is kept."""


class ScenarioWarning(UserWarning):
    """The input was usable, but the user should know what was done with it."""


def warn(message: str) -> None:
    warnings.warn(masked(message), ScenarioWarning, stacklevel=2)


def tell(message: str) -> None:
    """What was read, or what takes time. Commands print it; in Python it is the `scenario_sim` logger's INFO."""
    logging.getLogger("scenario_sim").info("%s", masked(message))


def extra(module: str, name: str, needed_for: str) -> Any:
    """Imports a module that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{needed_for} needs {module}. Install it with: pip install 'scenario-sim[{name}]'") from None


def first_argument(kind: type, mend: str) -> Callable[[Function], Function]:
    """For public functions: another kind of first argument gets this advice, and no traceback from deep inside."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def checked(*arguments: Any, **named: Any) -> Any:
            if arguments and not isinstance(arguments[0], kind):
                raise InputError(f"{function.__name__}() cannot take {arguments[0]!r:.60}. {mend}.")
            return function(*arguments, **named)

        return cast(Function, checked)

    return decorate


def printable(text: str) -> str:
    """Control characters in users' text are spelt out, so that no terminal or picture obeys them."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest choice, or else the list."""
    options = list(choices)
    folded = {option.lower(): option for option in options}
    near = difflib.get_close_matches(word.lower(), folded, n=1) or [o for o in folded if o.startswith(word.lower())]
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    shown = ", ".join(options[:20]) + (", …" if len(options) > 20 else "")
    return f"Choose from: {shown}." if options else "There are none to choose from."


def known(kind: str, name: str, choices: Sequence[str], place: object) -> str:
    if name not in choices:
        raise InputError(f"{place}: there is no {kind} {name!r}. {suggestion(str(name), choices)}")
    return name


def only(kind: str, name: str | None, choices: Sequence[str], place: object) -> str:
    """The name, which may be left out where there is no choice."""
    if name is None and len(choices) != 1:
        raise InputError(f"{place}: there are {len(choices)} {kind}s. Name one. {suggestion('?', choices)}")
    return choices[0] if name is None else known(kind, name, choices, place)


def chosen(kind: str, names: Names, choices: list[str], place: object) -> list[str]:
    """The names, each once; all if none are given."""
    given = (
        choices
        if names is None
        else list(dict.fromkeys(names))
        if isinstance(names, Iterable) and not isinstance(names, str)
        else [names]
    )
    for unknown in set(given).difference(choices):
        known(kind, unknown, choices, place)
    return given
