"""The threads and MPI ranks that share a run. Without a launcher, a team is this process alone."""

import collections
import os
import socket
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from dagc.errors import DagcError
from dagc.native.threads import run_tasks, usable_cores
from dagc.sampling.totals import M, Total

T = TypeVar("T")
Task = TypeVar("Task")

# How Open MPI, MPICH and Intel MPI, MVAPICH, and srun say how many ranks they started.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def _world() -> Any:
    sizes = [int(os.environ[name]) for name in _SIZE_VARIABLES if os.environ.get(name, "").isdigit()]
    if (sizes and sizes[0] == 1) or not (sizes or "PMIX_RANK" in os.environ):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise DagcError(
            f"this is one of several MPI ranks, but mpi4py does not load ({str(error).splitlines()[0]}); "
            "in dagc's source folder, run: pip install '.[mpi]'"
        ) from None
    if sizes and MPI.COMM_WORLD.size != sizes[0]:
        raise DagcError(
            f"the launcher started {sizes[0]} ranks, but mpi4py sees {MPI.COMM_WORLD.size}; "
            "use the launcher of the MPI library that mpi4py loads"
        )
    return MPI.COMM_WORLD


class Team:
    def __init__(self) -> None:
        self._world = _world()
        self.rank: int = 0 if self._world is None else self._world.rank
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(usable_cores())
        places = self.gather((socket.gethostname(), cores))
        host = places[self.rank][0]
        self.local_rank = sum(name == host for name, _ in places[: self.rank])
        # A core that several ranks may use counts for a part to each.
        users = collections.Counter(core for name, theirs in places if name == host for core in theirs)
        self.use_threads(max(1, int(sum(1 / users[core] for core in cores) + 1e-9)))

    def use_threads(self, threads: int) -> None:
        self.threads = threads
        self._threads_by_rank = self.gather(threads)
        self.workers = sum(self._threads_by_rank)

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def gather(self, value: T) -> list[T]:
        return [value] if self._world is None else self._world.allgather(value)

    def together(self, work: Callable[[], T]) -> list[T]:
        """What ``work`` returns on each rank. A `DagcError` on one is raised on all, so that none hangs."""
        try:
            outcome: tuple[T | None, str | None] = work(), None
        except DagcError as error:
            outcome = None, str(error)
        except BaseException:
            if self._world is not None:
                traceback.print_exc()
                sys.stderr.flush()
                self._world.Abort(2)
            raise
        outcomes = self.gather(outcome)
        for _, problem in outcomes:
            if problem is not None:
                raise DagcError(problem)
        return [cast(T, value) for value, _ in outcomes]

    def each(self, work: Callable[[], T]) -> T:
        """Like `together`, but every rank keeps its own result."""
        kept: list[T] = []
        self.together(lambda: kept.append(work()))
        return kept[0]

    def lead(self, work: Callable[[], T]) -> T:
        """What ``work`` returns on the first rank, which alone touches files."""
        return cast(T, self.together(work if self.leads else lambda: None)[0])

    def map(self, work: Callable[[Task], T], tasks: Sequence[Task]) -> list[T]:
        """All results on every rank, in the order of the tasks, whoever ran them."""
        turns = sorted(
            (turn, rank) for rank, count in enumerate(self._threads_by_rank) for turn in range(count)
        )
        own = [k for k in range(len(tasks)) if turns[k % self.workers][1] == self.rank]

        def share() -> dict[int, T]:
            done: dict[int, T] = {}
            run_tasks(lambda k: done.__setitem__(own[k], work(tasks[own[k]])), len(own), self.threads)
            return done

        results = {k: result for done in self.together(share) for k, result in done.items()}
        return [results[k] for k in range(len(tasks))]

    def total(self, work: Callable[[Task], M], tasks: Sequence[Task], first: int) -> Total[M]:
        """Of the results of tasks that are numbered from ``first``."""
        return Total((first + k, 1, result) for k, result in enumerate(self.map(work, tasks)))
