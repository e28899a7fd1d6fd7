"""Runs tasks on local processes or a Dask cluster."""

import contextlib
import functools
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from scenario_sim.errors import InputError, RunError, extra
from scenario_sim.store.folder import TEMPORARY, Folder

Result = TypeVar("Result")
_LOOKS = 10
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Workers share the cores, and a threaded sum would depend on their number."""
    limit: contextlib.AbstractContextManager[Any] = _thread_pools().limit(limits=1)
    return limit


def _sees(folder: Folder, name: str) -> bool:
    for _ in range(_LOOKS):  # A network disk may show a new file late.
        with contextlib.suppress(OSError):
            if name in folder.names():
                return True
        time.sleep(0.2)
    return False


@dataclass(frozen=True)
class Pool:
    """Local processes or a Dask cluster, with the number of tasks that they can run at once."""

    executor: Executor
    slots: Callable[[], int]
    on_each: Callable[..., dict[str, Any]] | None = None  # runs a function on every worker of a cluster

    def check_shared(self, folder: Folder) -> None:
        """Every worker must see a file that is written here."""
        if not self.on_each:
            return
        name = f".{uuid.uuid4().hex}{TEMPORARY}"
        fresh = folder.local is not None and not folder.local.exists()
        try:
            with folder.writing(name):
                pass
            blind = [worker for worker, sees in self.on_each(_sees, folder, name).items() if not sees]
            folder.delete(name)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error}. Give another folder.") from None
        if fresh:
            with contextlib.suppress(OSError):
                os.rmdir(folder.root)
        if blind:
            raise InputError(
                f"{folder}: {len(blind)} of the workers, such as {blind[0]}, do not see this folder, and they write "
                "their own parts. Give --out on a disk that all share, or as a URI such as s3://bucket/run."
            )

    def results(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """As they finish. Only a few tasks are in flight at once; after a failure, those still count."""
        running: set[Future[Result]] = set()
        waiting = iter(tasks)
        failure = None
        while True:
            while not failure and len(running) < 2 * self.slots() and (task := next(waiting, None)):
                running.add(self.executor.submit(task))
            if not running:
                break
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                if future.exception() is None:
                    yield future.result()
                failure = failure or future.exception()
        if failure:
            raise failure


def _start_worker() -> None:
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))

    def follow_parent() -> None:
        # An orphan would go on writing to a folder that its parent no longer holds.
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextlib.contextmanager
def _local(workers: int) -> Iterator[Pool]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker) as executor:
        try:
            yield Pool(executor, lambda: workers)
        except BrokenExecutor:
            raise RunError(
                "a worker process died. What was committed is kept; add --resume. "
                'A script that uses workers needs the `if __name__ == "__main__":` guard.'
            ) from None
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:
                child.kill()
            raise


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    distributed = extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}). Check the address.") from None
    with client:
        try:
            yield Pool(client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1), client.run)
        except distributed.KilledWorker as error:
            raise RunError(f"Dask gave up on a task ({error}). What was committed is kept; add --resume.") from None


def open_pool(workers: int, scheduler: str | None) -> contextlib.AbstractContextManager[Pool | None]:
    """None: work in this process."""
    if not isinstance(workers, Integral) or workers < 1 or (scheduler and workers > 1):
        raise InputError(f"--workers is {workers!r}. Give 1 or more, and leave it out with --scheduler.")
    return _cluster(scheduler) if scheduler else _local(workers) if workers > 1 else contextlib.nullcontext()
