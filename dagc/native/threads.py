"""A plain thread pool for kernels that release the GIL.

Numba's own threading layers abort when two threads call in, or kill a forked child.
"""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

from dagc.arguments.scalars import whole_number
from dagc.native import cgroups, subnormals

MAX_THREADS = 1024
Memory = TypeVar("Memory")
Result = TypeVar("Result")


def allowed_cores(process: int = 0) -> list[int]:
    """By default, of this one."""
    return sorted(
        os.sched_getaffinity(process) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )


cpu_quota = functools.cache(cgroups.cpu_quota)


def usable_cores() -> int:
    return math.ceil(min(len(allowed_cores()), cpu_quota()[0]))


def thread_count(threads: int | None) -> int:
    return usable_cores() if threads is None else whole_number("threads", threads, 1, MAX_THREADS)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Its threads start only as they are needed."""
    return ThreadPoolExecutor(MAX_THREADS, "dagc", subnormals.set_usual_mode)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_tasks(task: Callable[[int], None], count: int, threads: int) -> None:
    """Call ``task(0)`` to ``task(count - 1)``. Each thread takes the next as it becomes free.

    After a failure no new task starts, and the error of the lowest failed task is raised.
    """
    tickets = itertools.count()
    failures: dict[int, BaseException] = {}

    def work() -> None:
        while not failures and (index := next(tickets)) < count:
            try:
                task(index)
            except BaseException as error:
                failures[index] = error

    helpers = [_pool().submit(work) for _ in range(min(threads, count) - 1)]
    work()
    if helpers:
        wait(helpers)
    if failures:
        raise failures[min(failures)]


def map_tasks(task: Callable[[int], Result], numbers: Sequence[int], threads: int) -> list[Result]:
    """As `run_tasks`, with the results in the order of ``numbers``."""
    done: dict[int, Result] = {}

    def keep(k: int) -> None:
        done[k] = task(numbers[k])

    run_tasks(keep, len(numbers), threads)
    return [done[k] for k in range(len(numbers))]


def chunk_size(batch: int, threads: int, multiple: int, least: int, most: int) -> int:
    """Samples for each task: a few tasks a thread, so that a slow core holds nobody up."""
    share = batch if threads == 1 else max(-(-batch // (8 * threads)), least)
    return max(-(-min(share, most) // multiple), 1) * multiple


class WorkingMemory(Generic[Memory]):
    """Lends each caller its own result of ``make(*key)``, and keeps it for the next.

    Lists pop and append atomically, so there is no lock that a fork could inherit while held.
    """

    def __init__(self, make: Callable[..., Memory]) -> None:
        self._make = make
        self._idle: dict[tuple[Hashable, ...], list[Memory]] = {}

    def borrow(self, *key: Hashable) -> "_Loan[Memory]":
        idle = self._idle.setdefault(key, [])
        try:
            return _Loan(idle.pop(), idle)
        except IndexError:
            return _Loan(self._make(*key), idle)


class _Loan(Generic[Memory]):
    def __init__(self, memory: Memory, idle: list[Memory]) -> None:
        self._memory, self._idle = memory, idle

    def __enter__(self) -> Memory:
        return self._memory

    def __exit__(self, *_: object) -> None:
        self._idle.append(self._memory)


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep linear algebra to one thread. Its results then do not depend on the number of cores, and small
    matrices do not wait for threads that other work keeps busy."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield
