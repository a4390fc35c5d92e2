"""A sweep from its graph to its study: validation, the choice of workers, and the results."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from ..errors import GraphError
from ..files import prepare_folder
from ..language.document import plain
from ..language.spec import Spec
from ..parallel import available_cores
from ..runtime.budget import memory_limit
from ..runtime.scheduler import Progress
from .grid import Grid
from .points import PointRuns
from .pools import DaskPool, LocalPool, OwnProcess
from .runs import MAX_RECORDING_BYTES, Runs
from .store import Store
from .study import FILES, Row, Study
from .work import Work

_EXPECTED_TRIALS, _EXPECTED_TRIES = 3, 5


class Sweep:
    """Making one validates every point. `points` is the folder of stored runs, if not in `out`.

    `is_kept` is false where the folder is a temporary one, which nobody would resume.
    """

    def __init__(
        self,
        spec: Spec,
        over: Mapping[str, Any],
        out: Path,
        points: Path | None = None,
        is_kept: bool = True,
    ) -> None:
        self._grid = Grid(spec, over)
        self._out = out
        self._store = Store(points or out / "points")
        self._runs = Runs()
        self._plot = plain(spec.settings.get("plot"))
        self._description = plain(spec.settings.get("description"))
        self._point_runs = PointRuns(self._grid, self._runs)
        self._points = self._grid.points()
        self._checked = [self._point_runs.check(point) for point in self._points]
        self._runs.expect(run for runs in self._checked for run in runs)
        if self._grid.goal:
            # The other seeds run at the optimum, with the upstream blocks of any value.
            for number in range(1, self._grid.runs):
                self._runs.expect((runs[0] for runs in self._checked), seed_offset=number)
        count = self._grid.runs + (_EXPECTED_TRIALS - 1 if self._grid.goal else 0)
        #: Each point's expected seconds on one core.
        self.seconds = [count * runs[0].seconds for runs in self._checked]
        if self._grid.limit:
            means = [fmean(run.seconds for run in runs) for runs in self._checked]
            self.seconds = [_EXPECTED_TRIES * count * mean for mean in means]
        given = {name for runs in self._checked for run in runs for name in run.code.given}
        self._given_classes = ", ".join(sorted(given))
        self._is_kept = is_kept

    def run(
        self,
        jobs: int | None,
        scheduler: str | None,
        progress: Progress | None,
        local: LocalPool | None = None,
    ) -> Study:
        """`local` serves several sweeps in turn, and is the caller's to close."""
        if jobs is not None and (jobs < 1 or scheduler is not None):
            raise GraphError("give --jobs as a number from 1, and not together with --scheduler.")
        if self._given_classes:
            cause = f"a class that was given in Python ({self._given_classes})"
            cure = "Put it in a file, and list that under `plugins`."
            if scheduler:
                raise GraphError(f"a scheduler's workers cannot import {cause}. {cure}")
            if self._is_kept:
                self._runs.warn([f"this sweep cannot be resumed, since it has {cause}. {cure}"])
        prepare_folder(self._out, *FILES)
        prepare_folder(self._store.folder)
        pairs = zip(self._points, self._checked, strict=True)
        steps = [self._point_runs.steps(*pair) for pair in pairs]
        work = Work(steps, self.seconds, self._store, self._runs)
        with contextlib.ExitStack() as cleanup:
            if work.waiting and scheduler:
                cluster = cleanup.enter_context(contextlib.closing(DaskPool(scheduler)))
                work.finish(cluster, progress)
            elif self._given_classes:
                work.finish(cleanup.enter_context(contextlib.closing(OwnProcess())), progress)
            elif work.waiting:
                local = local or cleanup.enter_context(contextlib.closing(LocalPool()))
                local.resize(*self._jobs_and_threads(jobs, len(work.waiting)))
                work.finish(local, progress)
        rows = [work.rows[index] for index in sorted(work.rows)]
        failures = [
            f"{self._points[index]}: {error}" for index, error in sorted(work.errors.items())
        ]
        reused = len(work.seen) - work.computed
        units = self._point_runs.units
        study = Study(rows, self._description, units, self._plot, failures, work.computed, reused)
        study.featured = self._featured(rows)
        study.save(self._out)
        return study

    def _featured(self, rows: list[Row]) -> list[str]:
        sinks = {sink for runs in self._checked for sink in runs[0].users_sinks}
        fields = dict.fromkeys(name for row in rows for name in [*row.estimates, *row.others])
        limit = self._grid.limit
        of_limit = (limit.field, limit.crossing_field) if limit else ()
        own = [name for name in fields if name.partition(".")[0] in sinks]
        return [name for name in fields if name in of_limit] + own

    def _jobs_and_threads(self, jobs: int | None, ready: int) -> tuple[int, int]:
        cores = available_cores()
        memory = max(run.memory for runs in self._checked for run in runs) + MAX_RECORDING_BYTES
        count = int(max(1, min(jobs or cores, cores, ready, memory_limit() / memory)))
        if jobs and count < min(jobs, ready):
            self._runs.warn(
                [f"{jobs} jobs are more than the cores or the memory allow. {count} run."]
            )
        return count, cores // count
