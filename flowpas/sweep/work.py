"""A sweep under way: which runs are missing, and which worker gets which."""

import contextlib
import queue
from collections.abc import Generator
from itertools import islice
from typing import Any

from ..result import Result
from ..runtime.scheduler import Progress
from .pools import Pool
from .runs import Run, Runs
from .store import Store
from .study import Row
from .worker import Outcome, Signature, Task

# How many tasks at either end of the queue a worker chooses among.
_CHOICE = 1000

#: A point's work: it yields the runs that it needs next, is sent their results, and gives its row.
Steps = Generator[list[Run], list[Result], Row]


class Work:
    """Only the thread that made it touches it. Workers answer through a queue."""

    def __init__(self, steps: list[Steps], seconds: list[float], store: Store, runs: Runs) -> None:
        self.rows: dict[int, Row] = {}
        self.errors: dict[int, str] = {}
        #: Tasks that no worker has yet, by key, in the order of their points.
        self.waiting: dict[str, Task] = {}
        self.seen: set[str] = set()
        self.computed = 0
        self._steps, self._store, self._runs = steps, store, runs
        self._needs: dict[int, list[Run]] = {}
        self._points_waiting_for: dict[str, list[int]] = {}
        self._missing: dict[int, set[str]] = {}
        self._failed: dict[str, str] = {}
        self._seconds_left = list(seconds)
        self._seconds_done = 0.0
        for index in range(len(steps)):
            self._advance(index, [])

    def finish(self, pool: Pool, progress: Progress | None) -> None:
        outcomes: queue.SimpleQueue[tuple[str, Task, Outcome]] = queue.SimpleQueue()
        busy: set[str] = set()
        holds: dict[str, set[Signature]] = {}

        def start(worker: str) -> None:
            task = self.waiting.pop(self._choose(worker, holds))
            busy.add(worker)
            holds[worker] = {block.signature for block in task.shared.values()}
            pool.submit(worker, task, lambda outcome: outcomes.put((worker, task, outcome)))

        while self.waiting or busy:
            for worker in pool.workers():
                if self.waiting and worker not in busy:
                    start(worker)
            pool.announce(len(self.waiting))
            with contextlib.suppress(queue.Empty):
                worker, task, outcome = outcomes.get(timeout=0.25)
                busy.remove(worker)
                self._receive(task, outcome)
            if progress:
                progress(self._seconds_done / (self._seconds_done + sum(self._seconds_left) + 1e-9))

    def _choose(self, worker: str, holds: dict[str, set[Signature]]) -> str:
        """A task whose upstream work this worker holds, or else one that no other worker does."""
        own = holds.get(worker, set())
        others = set().union(*holds.values()) - own

        def saving(key: str) -> float:
            blocks = self.waiting[key].shared.values()
            saved = sum(block.seconds for block in blocks if block.signature in own)
            return saved - sum(block.seconds for block in blocks if block.signature in others)

        # The newest tasks follow from those just done.
        oldest, newest = islice(self.waiting, _CHOICE), islice(reversed(self.waiting), _CHOICE)
        return max([*oldest, *newest], key=saving)

    def _receive(self, task: Task, outcome: Outcome) -> None:
        self.computed += 1
        if outcome.result is None:
            self._failed[task.key] = outcome.error
        else:
            self._runs.fingerprints.require_unchanged()
            self._runs.warn(outcome.result.warnings)
            outcome.result.graph = task.graph
            self._store.put(task.key, outcome.result, outcome.files)
        for index in self._points_waiting_for.pop(task.key):
            run = next(run for run in self._needs[index] if run.key == task.key)
            self._seconds_done += run.seconds
            self._seconds_left[index] = max(self._seconds_left[index] - run.seconds, run.seconds)
            self._missing[index].discard(task.key)
            if not self._missing[index]:
                self._advance(index, self._needs[index])

    def _advance(self, index: int, done: list[Run]) -> None:
        """Take a point as far as the stored runs allow."""
        while True:
            if errors := [self._failed[run.key] for run in done if run.key in self._failed]:
                self.errors[index] = errors[0]
                break
            # A generator that has not started takes only None.
            results: Any = [self._store.get(run.key) for run in done] or None
            try:
                done = self._needs[index] = self._steps[index].send(results)
            except StopIteration as end:
                self.rows[index] = end.value
                break
            self._missing[index] = {run.key for run in done if self._request(index, run)}
            if self._missing[index]:
                return
        self._seconds_left[index] = 0.0

    def _request(self, index: int, run: Run) -> bool:
        """Whether the point must wait for this run."""
        self.seen.add(run.key)
        if run.key not in self._points_waiting_for:
            if run.key in self._failed or self._store.get(run.key) is not None:
                return False
            self.waiting[run.key] = self._runs.task(run)
        self._points_waiting_for.setdefault(run.key, []).append(index)
        return True
