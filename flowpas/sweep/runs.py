"""Turning a sweep's points into checked runs, and finding the work that they share."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..errors import FlowpasWarning, GraphError, Location
from ..parallel import use_threads
from ..plugins import is_users
from ..runtime.budget import default_chunk, estimate, item_bytes, require_memory
from ..runtime.plan import Plan
from .grid import Goal, Point
from .identity import Code, Fingerprints, Identity
from .worker import BlockFacts, Signature, Task

# Sharing costs a recording in memory, so it must save some time, and stay small.
_LEAST_SAVED_SECONDS = 0.02
MAX_RECORDING_BYTES = 500e6


@dataclass(frozen=True)
class Run:
    """A graph that has passed `check`, without the blocks that checking it made."""

    key: str
    graph: dict[str, Any]
    files: tuple[str, ...]
    code: Code
    seconds: float
    memory: float
    sinks: list[str]
    users_sinks: list[str]
    blocks: dict[str, BlockFacts]


class Runs:
    def __init__(self) -> None:
        self.fingerprints = Fingerprints()
        self._uses: Counter[Signature] = Counter()
        self._warned: set[str] = set()

    def check(self, point: Point, number: int = 0, at: tuple[Goal, Any] | None = None) -> Run:
        """A point's run with the seed of that number, and with the optimised key at a value."""
        spec = point.spec.copy()
        try:
            if at is not None:
                spec.set(at[0].vary, at[1], at[0].where)
            with use_threads(1), warnings.catch_warnings(action="ignore", category=FlowpasWarning):
                plan = Plan(spec, seed_offset=number)
                budget = estimate(plan, default_chunk(plan))
            require_memory(plan, budget)
            identity = Identity(plan, self.fingerprints)
        except GraphError as error:
            raise GraphError(f"{error.message} (At {point}.)", error.where) from error
        self.warn(plan.warnings)
        blocks = {}
        for name in plan.active - set(plan.sinks):
            edges = [
                (output, target, _stream_bytes(plan, target, port))
                for _, target, port, output in plan.dag.out_edges(name, keys=True, data="output")
                if target in plan.active
            ]
            consulted = dict(plan.blocks[name].context.consulted)
            signature = (identity.signatures[name], plan.settings.seed)
            blocks[name] = BlockFacts(signature, budget.seconds[name], consulted, edges)
        return Run(
            key=identity.key,
            graph=plan.resolved(),
            files=tuple(dict.fromkeys(map(str, identity.files))),
            code=identity.code,
            seconds=budget.total_seconds,
            memory=budget.total_memory,
            sinks=plan.sinks,
            users_sinks=[name for name in plan.sinks if is_users(plan.blocks[name])],
            blocks=blocks,
        )

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            # A worker knows no file and line, so its copy of a warning is the end of the first.
            text = message.removeprefix(f"{Location('graph')}: ")
            if not any(known.endswith(text) for known in self._warned):
                self._warned.add(text)
                warnings.warn(text, FlowpasWarning, stacklevel=2)

    def expect(self, runs: Iterable[Run], seed_offset: int = 0) -> None:
        """Note runs that are to come, whose equal blocks are then worth sharing."""
        for run in {run.key: run for run in runs}.values():
            for facts in run.blocks.values():
                digest, seed = facts.signature
                self._uses[digest, seed + seed_offset] += 1

    def task(self, run: Run) -> Task:
        uses = {name: self._uses[facts.signature] for name, facts in run.blocks.items()}
        shared = {name: facts for name, facts in run.blocks.items() if uses[name] > 1}
        task = Task(run.key, run.graph, run.code, run.files)
        if sum(facts.seconds for facts in shared.values()) < _LEAST_SAVED_SECONDS:
            return task
        edges = [(name, *edge) for name, facts in shared.items() for edge in facts.edges]
        # Some runs share less than others: all metrics the shaper, and all powers the selector.
        inner = {(name, port): size for name, port, to, size in edges if uses.get(to) != uses[name]}
        last = {(name, port): size for name, port, to, size in edges if to not in shared}
        for recorded in (inner, last):
            if sum(recorded.values()) <= MAX_RECORDING_BYTES:
                return replace(task, shared=shared, recorded=frozenset(recorded))
        return task


def _stream_bytes(plan: Plan, target: str, port: str) -> float:
    context = plan.blocks[target].context
    return math.ceil(context.rates[port] * plan.symbols) * item_bytes(context.inputs[port])
