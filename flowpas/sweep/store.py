"""Finished runs on disk: a folder for each, which appears whole or not at all."""

import contextlib
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

from ..errors import GraphError, RunError
from ..files import prepare_folder
from ..result import Result


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, key: str) -> Result | None:
        """A stored run, or None if it is missing or damaged."""
        with contextlib.suppress(GraphError):
            return Result.load(self.folder / key)
        return None

    def put(self, key: str, result: Result, files: Mapping[str, bytes]) -> None:
        partial = self.folder / f".{uuid.uuid4().hex}.partial"
        final = self.folder / key
        try:
            prepare_folder(partial)
            for name, data in files.items():
                path = partial / name
                if not path.resolve().is_relative_to(partial.resolve()):
                    raise RunError(f"a worker gave the file '{name}', outside its run's folder.")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
            result.save(partial)
            if final.exists() and self.get(key) is None:
                shutil.rmtree(final, ignore_errors=True)
            try:
                partial.rename(final)
            except OSError:
                # Another sweep in this folder has stored the same run meanwhile.
                if self.get(key) is None:
                    raise
        finally:
            shutil.rmtree(partial, ignore_errors=True)
