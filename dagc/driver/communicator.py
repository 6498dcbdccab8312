"""The threads and MPI ranks that share a run. Without a launcher, that is this process alone.

What a round of sampling exchanges goes up and down a tree, so its cost grows as the logarithm of the
ranks.
"""

import functools
import hashlib
import operator
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar, cast

from dagc.driver import launcher
from dagc.errors import DagcError
from dagc.montecarlo.reduction import M, Total
from dagc.montecarlo.workers import Workers
from dagc.native.threads import map_tasks

T = TypeVar("T")
Task = TypeVar("Task")
Outcome = tuple[T | None, str | None]
"""A result, or what went wrong."""


def _joined(join: Callable[[T, T], T], left: Outcome[T], right: Outcome[T]) -> Outcome[T]:
    problem = left[1] or right[1]
    return (None, problem) if problem else (join(cast(T, left[0]), cast(T, right[0])), None)


class Communicator(Workers):
    """The ranks of a run with their threads. Every rank must call the same methods in the same order."""

    def __init__(self, shared: bool = True) -> None:
        """Unless ``shared``, this process works alone under a launcher too."""
        self._world = launcher.world() if shared else None
        self.rank: int = 0 if self._world is None else self._world.rank
        self.ranks: int = 1 if self._world is None else self._world.size
        own = launcher.Place.own()
        places = self.gather(own)
        neighbours = [place for place in places if place.host == own.host]
        self.local_ranks = len(neighbours)
        self.local_rank = sum(place.host == own.host for place in places[: self.rank])
        self.binding_warning = own.binding_warning(neighbours) if shared else None
        self.use_threads(own.threads(neighbours))

    def use_threads(self, threads: int) -> None:
        """Set this rank's number of threads, and learn those of the others."""
        by_rank = self.gather(threads)
        self.threads = threads
        self.workers = sum(by_rank)
        self._workers_before = sum(by_rank[: self.rank])

    @property
    def leads(self) -> bool:
        """Whether this is the first rank."""
        return self.rank == 0

    def gather(self, value: T) -> list[T]:
        """The ``value`` of every rank, in their order."""
        return [value] if self._world is None else self._world.allgather(value)

    def _attempt(self, work: Callable[[], T]) -> Outcome[T]:
        try:
            return work(), None
        except DagcError as error:
            return None, str(error)
        except BaseException:
            if self._world is not None:
                traceback.print_exc()
                sys.stderr.flush()
                self._world.Abort(2)
            raise

    def reduce(self, work: Callable[[], T], join: Callable[[T, T], T]) -> T:
        """What ``work`` returns on the ranks, joined in their order. A `DagcError` on one is raised on all,
        so that none hangs."""
        outcome = self._attempt(work)
        if self._world is not None:
            outcome = self._world.allreduce(outcome, functools.partial(_joined, join))
        if outcome[1] is not None:
            raise DagcError(outcome[1])
        return cast(T, outcome[0])

    def each(self, work: Callable[[], T]) -> T:
        """Run ``work`` on every rank, which keeps its own result. An error on one is raised on all."""
        kept: list[T] = []
        self.reduce(lambda: kept.append(work()), lambda *_: None)
        return kept[0]

    def lead(self, work: Callable[[], T]) -> T:
        """What ``work`` returns on the first rank, which alone touches files."""
        return cast(T, self.reduce(work if self.leads else lambda: None, lambda first, _: first))

    def require_alike(self, parts: Mapping[str, object]) -> None:
        """Refuse ranks that were given different work, which would otherwise all do the first one's."""
        digests = self.gather({name: hashlib.sha256(repr(x).encode()).digest() for name, x in parts.items()})
        for rank, theirs in enumerate(digests):
            if differing := [name for name in digests[0] if theirs.get(name) != digests[0][name]]:
                raise DagcError(
                    f"ranks 0 and {rank} differ in their {differing[0]}, but the ranks of a launch share one "
                    "run; to run them apart, set run.mpi = false"
                )

    def _share(self, work: Callable[[int], T], count: int, most_threads: int | None = None) -> dict[int, T]:
        """This rank's stretch of the tasks."""
        start, stop = (
            count * k // self.workers for k in (self._workers_before, self._workers_before + self.threads)
        )
        numbers = range(start, stop)
        return dict(zip(numbers, map_tasks(work, numbers, min(self.threads, most_threads or self.threads))))

    def map(
        self, work: Callable[[Task], T], tasks: Sequence[Task], most_threads: int | None = None
    ) -> list[T]:
        """All results on every rank, in the order of the tasks, whoever ran them."""
        return self.reduce(
            lambda: list(self._share(lambda k: work(tasks[k]), len(tasks), most_threads).values()),
            operator.add,
        )

    def total(self, work: Callable[[int], M], first: int, count: int) -> Total[M]:
        """Share out ``count`` tasks that are numbered from ``first``, and merge their results on every
        rank.
        """

        def own() -> Total[M]:
            return Total((first + k, 1, x) for k, x in self._share(lambda k: work(first + k), count).items())

        return self.reduce(own, operator.add)
