"""A spare thread that lets the blocks upstream of the slowest one work before they are asked.

It fills the time in which a block uses one thread only. It does only work that a run of all its
symbols needs, and a block never works in two threads at once, so no result changes.
"""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from threading import Lock

from ..block import Sink, Source
from ..component import Component, parameters
from ..parallel import spare_threads, thread_count
from ..plugins import is_users
from .node import Node
from .plan import Plan

#: How many chunks the upstream blocks may lead by.
LEAD = 3
#: Smaller chunks do not repay the handing over.
LEAST_CHUNK = 1024


class Ahead:
    """`fire` makes a block work once. Every other call comes from the scheduler's thread."""

    def __init__(
        self,
        plan: Plan,
        nodes: Mapping[str, Node],
        weights: Mapping[str, float],
        chunk: int,
        fire: Callable[[Node], None],
    ) -> None:
        self._slowest = nodes[max(nodes, key=weights.__getitem__)]
        self._upstream = _upstream_of(self._slowest) if _may_run_ahead(plan, chunk) else set()
        sinks = [node.block for node in nodes.values() if isinstance(node.block, Sink)]
        self._needed = min(sink.symbols_needed or plan.symbols for sink in sinks)
        self._lead, self._fire, self._threads = LEAD * chunk, fire, thread_count()
        if self._upstream:
            self._pool = spare_threads()
        self._lock = Lock()
        self._job: Future[None] | None = None
        self._is_stopped = True
        self._beside: Node | None = None
        self._error: BaseException | None = None

    def must_stop_for(self, node: Node) -> bool:
        return node in self._upstream and not self._is_stopped

    def work_beside(self, node: Node) -> None:
        """The scheduler is about to fire this node."""
        if node in self._upstream or not self._upstream:
            return
        # A block's first call imports the compiler, which two threads must not do at once.
        if not all(one.frames_done for one in self._upstream):
            return
        with self._lock:
            self._is_stopped, self._beside = False, node
            if self._job is None:
                self._submit()

    def stop(self) -> None:
        """Wait for the block that is at work."""
        with self._lock:
            self._is_stopped, self._beside = True, None
            job, self._job = self._job, None
        if job is not None and not job.cancel():
            wait([job])

    def check(self) -> None:
        """Raise what an upstream block has raised."""
        if self._error is not None:
            raise self._error

    def _submit(self) -> None:
        # One piece at a time, so that the other blocks' own jobs get the thread in between.
        node = None if self._is_stopped or self._error else self._next()
        self._job = None if node is None else self._pool.submit(self._work, node)

    def _next(self) -> Node | None:
        goal = min(self._slowest.symbols_done + self._lead, self._needed)
        node = min(self._slowest.read_feeders(), key=lambda feeder: feeder.symbols_done)
        if node.symbols_done >= goal or self._slowest.finished:
            return None
        while (feeder := node.waits_for()) is not None:
            node = feeder
        return node

    def _work(self, node: Node) -> None:
        before, started = node.seconds, time.perf_counter()
        try:
            self._fire(node)
        except BaseException as error:
            self._error = error
        with self._lock:
            if self._beside is not None:
                # The blocks' times still add up to the run's: this one had one of the threads.
                share = (time.perf_counter() - started) / self._threads
                node.seconds = before + share
                self._beside.seconds_lent += share
            self._submit()


def _upstream_of(node: Node) -> set[Node]:
    found: set[Node] = set()
    unread = set(node.read_feeders())
    while unread:
        found |= unread
        unread = {feeder for known in unread for feeder in known.read_feeders()} - found
    return found


def _may_run_ahead(plan: Plan, chunk: int) -> bool:
    # Users' code need not be safe in threads, and data that ends may end the run at any time.
    blocks = [plan.blocks[name] for name in plan.active]
    may_end = any(isinstance(block, Source) and not block.endless for block in blocks)
    is_worthwhile = thread_count() > 1 and chunk >= LEAST_CHUNK
    return is_worthwhile and not may_end and not any(map(_has_users_code, blocks))


def _has_users_code(component: Component) -> bool:
    values = [getattr(component, name, None) for name in parameters(type(component))]
    parts = [value for value in values if isinstance(value, Component)]
    return is_users(component) or any(map(_has_users_code, parts))
