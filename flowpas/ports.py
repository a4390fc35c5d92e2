"""A block's ports, read from the signature of its `work`."""

import inspect
import types
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

from .streams import StreamType

Kinds = tuple[type[StreamType], ...]


@dataclass(frozen=True)
class Ports:
    """The kinds of stream that each port takes or gives, in order."""

    inputs: dict[str, Kinds]
    outputs: dict[str, Kinds]
    optional: frozenset[str]

    @property
    def first_input(self) -> str:
        """The one that `a -> block` feeds. It is empty for a source."""
        return next(iter(self.inputs), "")


@cache
def read_ports(work: Callable[..., Any], has_inputs: bool, has_outputs: bool) -> Ports:
    hints = typing.get_type_hints(work, include_extras=True)
    arguments = list(inspect.signature(work).parameters.values())[1:] if has_inputs else []
    arguments = [item for item in arguments if item.kind is item.POSITIONAL_OR_KEYWORD]
    inputs = {argument.name: _kinds(hints.get(argument.name)) for argument in arguments}
    optional = frozenset(argument.name for argument in arguments[1:] if argument.default is None)
    outputs = _outputs(hints.get("return")) if has_outputs else {}
    return Ports(inputs, outputs, optional)


def name_kinds(kinds: Kinds) -> str:
    return " or ".join(kind.kind for kind in kinds)


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or else the annotation alone."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def _outputs(annotation: Any) -> dict[str, Kinds]:
    for alternative in alternatives(annotation):
        if hasattr(alternative, "_fields"):
            hints = typing.get_type_hints(alternative, include_extras=True)
            return {name: _kinds(hint) for name, hint in hints.items()}
    return {"out": _kinds(annotation)}


def _kinds(annotation: Any) -> Kinds:
    """The stream kinds in an annotation. A port that names none takes any."""
    marked = [item for item in alternatives(annotation) if typing.get_origin(item) is Annotated]
    return tuple(item.__metadata__[0] for item in marked) or (StreamType,)
