"""The errors that flowpas reports, and where in a user's file they point."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    """A place in a user's file, or an option on the command line."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


class FlowpasError(Exception):
    """An error with a message for the user, who needs no traceback to mend it."""

    def __init__(self, message: str, where: Location | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.where = where

    def __str__(self) -> str:
        return self.message if self.where is None else f"{self.where}: {self.message}"


class GraphError(FlowpasError, ValueError):
    """A fault in what the user gave: a graph, an option, a plugin or a data file.

    A block raises it with the cause and the cure. The engine adds the block's name, and the
    file and line of `param`, which is a parameter of that block or `other_block.parameter`.
    """

    def __init__(
        self, message: str, where: Location | None = None, *, param: str | None = None
    ) -> None:
        super().__init__(message, where)
        self.param = param


class RunError(FlowpasError, RuntimeError):
    """A valid graph failed while it ran."""


class FlowpasWarning(UserWarning):
    """The run goes on, but its numbers may not be what the user expects."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    by_lowercase = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), by_lowercase, n=1, cutoff=0.5)
    containing = [key for key in by_lowercase if f"_{str(name).lower()}_" in f"_{key}_"]
    nearest = containing if len(containing) == 1 else nearest
    if nearest:
        return f"Did you mean '{by_lowercase[nearest[0]]}'?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:60])}."


def shorten(value: object, width: int = 60) -> str:
    """A user's value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."
