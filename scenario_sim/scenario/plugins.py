"""A researcher's own class, named as module:name, and the errors that it causes."""

import ast
import contextlib
import importlib
import runpy
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from scenario_sim.errors import InputError, ScenarioSimError, suggestion
from scenario_sim.scenario.policies import OBJECT, PolicyObject, is_own
from scenario_sim.scenario.settings import Scenario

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


def load_policy(
    text: str,
    method: str,
    *,
    place: str = "--policy",
    folder: Path | None = None,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """The module is looked for in `folder`, then in the current one. A class is called with the options."""
    if isinstance(text, PolicyObject):
        with blaming_policy():
            return text.policy(**options or {}) if isinstance(text.policy, type) else text.policy
    source, _, name = text.rpartition(":")
    if text.startswith(f"{OBJECT}:"):
        raise InputError(f"{place}: {text} was given as an object, which a run does not store. Give it again.")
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


def own_policies(scenario: Scenario) -> Iterator[tuple[str, str, str, Mapping[str, Any]]]:
    """The key, the name, the protocol's method and the options of each policy that is the researcher's own."""
    if network := scenario.network:
        every: list[tuple[str, str, str, Mapping[str, Any]]] = [
            ("network.scheduler", network.scheduler, "select", {}),
            ("network.precoder", network.precoder, "precode", {}),
            ("network.handover.kind", network.handover.kind, "decide", network.handover.options),
            ("network.energy.sleep", network.energy.sleep, "asleep", network.energy.options),
            *((f"{key}.kind", traffic.kind, "arrivals", traffic.options) for key, traffic in scenario.traffics()),
        ]
        yield from (each for each in every if is_own(each[1]))


def policy_of(scenario: Scenario, key: str, name: str, method: str, options: Mapping[str, Any] | None = None) -> Any:
    return load_policy(name, method, place=f"{scenario.source}: {key}", folder=scenario.folder, options=options)


def _local_file(module: str, folders: Iterable[Path]) -> Path | None:
    parts = [module] if module.endswith(".py") else module.split(".")
    for base in (folder.joinpath(*parts) for folder in folders):
        for path in (base, base.with_name(f"{base.name}.py"), base / "__init__.py"):
            if path.suffix == ".py" and path.is_file():
                return path.resolve()
    return None


def _with_imports(path: Path, folders: list[Path], found: dict[Path, None]) -> None:
    found[path] = None
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = getattr(node, "module", None)
            names = [".".join(filter(None, [package, each.name])) for each in node.names]
            for name in filter(lambda name: name and not name.startswith("scenario_sim"), [package or "", *names]):
                if (other := _local_file(name, [path.parent, *folders])) and other not in found:
                    _with_imports(other, folders, found)


def policy_files(scenario: Scenario) -> list[Path]:
    """The modules of the scenario's own policies, and those beside them that they import."""
    folders = list(filter(None, (scenario.folder, Path.cwd())))
    found: dict[Path, None] = {}
    for _, name, _, _ in own_policies(scenario):
        module = name.rpartition(":")[0]
        if isinstance(name, PolicyObject):
            continue
        if path := _local_file(module, [*folders, *map(Path, sys.path)]):
            _with_imports(path, folders, found)
    return [path for path in found if Path(__file__).parents[1] not in path.parents]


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
