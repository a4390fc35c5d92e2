"""Threads for work that passes in order through stages with state."""

import threading
from collections.abc import Callable

from flowpas.parallel import parallel_map


def run_pipeline(work: Callable[[int, int], None], jobs: int, legs: int) -> None:
    """Call `work(job, leg)` for every job and leg, each job on one thread.

    A job begins a leg once the job before it has finished that leg, so every leg sees the jobs
    in order and the result is that of one thread.
    """
    finished = [threading.Semaphore(0) for _ in range(jobs)]
    abandoned = threading.Event()

    def run(job: int) -> None:
        try:
            for leg in range(legs):
                # Jobs start in order, so the one waited for is always running or done.
                if job > 0:
                    finished[job - 1].acquire()
                if abandoned.is_set():
                    return
                work(job, leg)
                finished[job].release()
        except BaseException:
            abandoned.set()
            raise
        finally:
            finished[job].release()

    try:
        parallel_map(run, range(jobs))
    finally:
        abandoned.set()
        for semaphore in finished:
            semaphore.release()
