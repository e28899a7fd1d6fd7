"""How far a long computation has come."""

import contextlib
from collections.abc import Callable, Iterator

from scenario_sim.errors import InputError

Progress = Callable[[float], None]  # takes the share that is done


def no_progress(_: float) -> None:
    pass


@contextlib.contextmanager
def reporting(progress: Progress | bool | None, title: str) -> Iterator[Progress]:
    """What a public function's `progress` asks for: a function of the caller's, a bar, or nothing."""
    if callable(progress):
        yield progress
    elif progress is True:
        from rich import console
        from rich import progress as bars

        with bars.Progress(console=console.Console(stderr=True)) as bar:
            task = bar.add_task(title, total=1.0)
            yield lambda done: bar.update(task, completed=done)
            bar.update(task, completed=1.0)
    elif progress in (None, False):
        yield no_progress
    else:
        raise InputError(f"progress is {progress!r:.60}. Give True for a bar, or a function of the share that is done.")
