"""The worker's side of a sweep: one task in, one outcome out.

As a program, it serves pickled tasks from its parent over standard input and output.
"""

import gc
import hashlib
import os
import pickle
import queue
import signal
import tempfile
import threading
import time
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePath
from typing import Any

from ..errors import FlowpasError, FlowpasWarning, Location, RunError
from ..language.document import locate
from ..language.spec import Spec, spec_from
from ..language.variables import escape
from ..parallel import use_threads
from ..plugins import describe
from ..result import Result
from ..runtime.execution import execute
from ..runtime.sharing import Output, SharedWork
from .identity import Code, Fingerprints
from .packages import code_files

# A plugin that is written for a worker, beside the block packages that travel with it.
_PACKAGES_PLUGIN = "installed/flowpas-packages.py"
_SECONDS_BETWEEN_COLLECTIONS = 1.0

#: A digest of all that a block's output depends on but for the seed, and the seed.
Signature = tuple[str, int]


@dataclass(frozen=True)
class BlockFacts:
    """What decides whether runs can share a block, and what that saves."""

    signature: Signature
    seconds: float
    #: The blocks that it looks at, and the parameters of theirs that it ignores.
    consulted: dict[str, frozenset[str]]
    #: Each edge that leaves it: its output, its target and its bytes over the run.
    edges: list[tuple[str, str, float]]


@dataclass(frozen=True)
class Task:
    """One run."""

    key: str
    graph: dict[str, Any]
    code: Code
    #: The plugins and input files that the graph needs.
    files: tuple[str, ...]
    #: The blocks that other tasks have too.
    shared: dict[str, BlockFacts] = field(default_factory=dict)
    #: The outputs of shared blocks at which other tasks go their own way.
    recorded: frozenset[Output] = frozenset()
    #: The files' contents by their parts of path, for a worker that shares no disk.
    contents: dict[str, tuple[tuple[str, ...], bytes]] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    result: Result | None = None
    #: What the sinks wrote, by path within the run's folder.
    files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


# The last task's work, with its blocks' signatures. Keeping one bounds the memory.
_kept: list[tuple[SharedWork, dict[str, Signature]]] = []
_kept_lock = threading.Lock()


def run_task(task: Task, threads: int) -> Outcome:
    warnings.filterwarnings("ignore", category=FlowpasWarning)
    moved = _unpack(task)
    shared = _take_shared(task)
    try:
        with tempfile.TemporaryDirectory() as folder, use_threads(threads):
            graph = _with_moved_files(task.graph, moved)
            spec = spec_from(locate(graph, Location("graph")), Location("graph"))
            _require_code(spec, task.code)
            result = execute(spec, Path(folder), shared=shared)
            written = [path for path in Path(folder).rglob("*") if path.is_file()]
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}
    except (Exception, SystemExit) as error:
        shared.close()
        message = str(error) if isinstance(error, FlowpasError) else describe(error)
        for original, copy in moved.items():
            message = message.replace(copy, original)
        return Outcome(error=message.removeprefix("graph: "))
    _keep_shared(task, shared)
    return Outcome(replace(result, graph={}), files)


def _require_code(spec: Spec, code: Code) -> None:
    spec.registry.classes()  # imports the packages, from wherever this worker finds them
    for package, digest in code.digests.items():
        # A package that travels with its tasks may lie elsewhere each time. flowpas does not.
        files = () if package == "flowpas" else tuple(code_files(package).values())
        if _loaded_digest(package, files) != digest:
            raise RunError(
                f"a worker has other code for {package} than this machine. Install the same "
                "there, and restart the workers."
            )


@cache
def _loaded_digest(package: str, files: tuple[Path, ...]) -> str:
    """Of the files as they first were here: the process keeps what it imported from them."""
    return Fingerprints().of_package(package)


def _take_shared(task: Task) -> SharedWork:
    with _kept_lock:
        shared, signatures = _kept.pop() if _kept else (SharedWork(), {})
    same = {name for name, block in task.shared.items() if signatures.get(name) == block.signature}
    replayed = {
        (name, output)
        for name in same
        for output, target, _ in task.shared[name].edges
        if target not in same
    }
    can_replay = replayed <= shared.recordings.keys() & task.recorded
    shared.prepare(same if can_replay else set(), task.shared, task.recorded)
    return shared


def _keep_shared(task: Task, shared: SharedWork) -> None:
    # A block that looked further downstream while it ran may depend on what varies.
    looked_at = {name: block.context.consulted for name, block in shared.blocks.items()}
    planned = {name: block.consulted for name, block in task.shared.items()}
    with _kept_lock:
        if looked_at == planned and not _kept:
            _kept.append((shared, {name: block.signature for name, block in task.shared.items()}))
        else:
            shared.close()


def drop_shared() -> None:
    """Free what the last task kept for the next."""
    with _kept_lock:
        while _kept:
            _kept.pop()[0].close()


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="flowpas-")


def _unpack(task: Task) -> dict[str, str]:
    """Write the shipped files as they lay beside each other, and return where each went."""
    digest = hashlib.sha256(pickle.dumps(task.contents)).hexdigest()[:16]
    moved = {}
    with _kept_lock:
        for original, (parts, data) in task.contents.items():
            path = Path(_scratch().name, digest, *parts).resolve()
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
            moved[original] = str(path)
    return moved


def with_contents(task: Task) -> Task:
    """The task with its files inside it."""
    contents = {file: (PurePath(file).parts[1:], Path(file).read_bytes()) for file in task.files}
    for name, file in task.code.files.items():
        contents[f"installed/{name}"] = (("installed", *name.split("/")), file.read_bytes())
    if task.code.files:
        # As for any plugin, what the worker has installed comes before the files beside it.
        lines = [f"import {package}" for package in task.code.digests]
        for number, (module, name) in enumerate(sorted(task.code.classes)):
            lines.append(f"from {module} import {name} as Type{number}")
        contents[_PACKAGES_PLUGIN] = (PurePath(_PACKAGES_PLUGIN).parts, "\n".join(lines).encode())
    return replace(task, contents=contents)


def _with_moved_files(graph: dict[str, Any], moved: dict[str, str]) -> dict[str, Any]:
    plugins = [_PACKAGES_PLUGIN] if _PACKAGES_PLUGIN in moved else []
    plugins += graph.get("plugins", [])
    escaped = {escape(original): escape(copy) for original, copy in moved.items()}
    blocks = _replaced(graph["blocks"], escaped)
    return graph | {"plugins": _replaced(plugins, moved), "blocks": blocks}


def _replaced(value: Any, texts: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, texts) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, texts) for item in value]
    return texts.get(value, value) if isinstance(value, str) else value


def serve() -> None:
    # The parent handles Ctrl-C, and what a plugin prints must not reach the pipe.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows, loading some libraries hangs while a thread reads from descriptor 0.
    questions = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[tuple[Task, int]] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the parent ends, so no worker outlives it.
        try:
            while True:
                requests.put(pickle.load(questions))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    collected = time.process_time()
    while True:
        pickle.dump(run_task(*requests.get()), answers)
        answers.flush()
        # A finished run's blocks hold arrays in cycles, and the collector counts only objects.
        if time.process_time() - collected > _SECONDS_BETWEEN_COLLECTIONS:
            gc.collect()
            collected = time.process_time()
