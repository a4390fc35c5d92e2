"""The arrays that are meant, in a file that holds a tree of them: .mat, HDF5 or .npz."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flowpas import GraphError
from flowpas.errors import shorten, suggest

from .clock import is_time, may_state_rate, rate_of_times, stated_rate
from .names import role_of, signal_order
from .stored import InMemory, Rate, Stored, Warn, require_few_values, unreadable
from .tables import Scaled, clear_axis

MAX_VARIABLES = 10_000
MAX_DEPTH = 32

# An array this small, beside a long one, is a setting such as a date.
_LARGEST_SETTING = 16
# What Keysight's scopes say of a channel, besides its sample rate.
_SCOPE_FACTS = ("yinc", "yorg", "yreference", "numsegments", "numpoints")
_SCOPE_WORDS = {"c", "ch", "chan", "channel", "data", "waveforms"}


class Node:
    """An array of numbers, a group of other nodes, or something of no use."""

    #: That of an array of numbers, and None for anything else.
    shape: tuple[int, ...] | None = None
    #: What a node is that has neither a shape nor members.
    kind = "no full array of numbers"
    #: Whether to find it was to read it into memory, as within a struct of a .mat file.
    is_loaded = False

    def members(self) -> dict[str, "Node"]:
        """By name. The items of a cell or a struct array are numbered from 1."""
        return {}

    def attributes(self) -> dict[str, float]:
        """The numbers that are attached to it, as far as `is_wanted` asks for them."""
        return {}

    def open(self) -> Stored:
        raise NotImplementedError

    @property
    def size(self) -> int:
        return 0 if self.shape is None else math.prod(self.shape)


class Group(Node):
    def __init__(self, members: dict[str, Node]) -> None:
        self._members = members

    def members(self) -> dict[str, Node]:
        return self._members


def is_wanted(name: str) -> bool:
    """Whether a number of this name may tell the sample rate, the scale or the segments."""
    return name.lower() in _SCOPE_FACTS or may_state_rate(name)


def too_many(path: Path) -> GraphError:
    return unreadable(path, f"it has over {MAX_VARIABLES:,} variables. Save the data alone.")


def too_deep(path: Path) -> GraphError:
    return unreadable(path, f"it is nested more than {MAX_DEPTH} deep. Save the data alone.")


@dataclass(frozen=True)
class _Place:
    names: tuple[str, ...]
    #: From the file's root down to the node itself.
    nodes: tuple[Node, ...]

    @property
    def name(self) -> str:
        return ".".join(self.names)

    @property
    def node(self) -> Node:
        return self.nodes[-1]

    def below(self, name: str, node: Node) -> "_Place":
        return _Place((*self.names, name), (*self.nodes, node))


class Chooser:
    def __init__(self, path: Path, root: Node, is_signal: bool, warn: Warn) -> None:
        self._path, self._is_signal, self._warn = path, is_signal, warn
        self._root = _Place((), (root,))
        self._visits = self._values_held = 0
        self._held: set[tuple[str, ...]] = set()

    def arrays(self, variables: list[str]) -> list[tuple[str, Stored]]:
        """The named arrays. A group, or no name at all, stands for the signal within it."""
        starts = [self._find(variable) for variable in variables] or [self._root]
        places = [place for start in starts for place in self._signal_in(start)]
        return [(place.name, self._open(place)) for place in places]

    def _find(self, variable: str) -> _Place:
        place, rest = self._root, variable.strip().lstrip("/")
        while rest:
            members = place.node.members()
            # A name may hold dots itself, so the longest that fits is meant.
            fitting = [name for name in members if re.match(rf"{re.escape(name)}($|[./({{])", rest)]
            if not fitting:
                missing = re.split(r"[./({]", rest)[0]
                within = f"{shorten(place.name)} of " if place.names else ""
                raise GraphError(
                    f"finds no variable {shorten(missing)} in {within}'{self._path}'. "
                    f"{suggest(missing, members)}",
                    param="variable",
                )
            name = max(fitting, key=len)
            place = place.below(name, members[name])
            rest = re.sub(r"^[({](\d+)[)}]", r"\1", rest[len(name) :]).lstrip("./")
        return place

    def _signal_in(self, start: _Place) -> list[_Place]:
        if start.node.shape is not None:
            return [start]
        members = [start.below(name, node) for name, node in start.node.members().items()]
        if start.names and not members:
            raise unreadable(self._path, f"{shorten(start.name)} is {start.node.kind}.")
        # One array in plain sight is the signal, whatever the structs beside it hold.
        plain = [place for place in members if place.node.size > 1]
        if len(plain) == 1 and plain[0].node.size > _LARGEST_SETTING and not _is_times(plain[0]):
            self._warn_of_rivals(plain[0], start)
            return plain
        found = [place for place in self._leaves(start) if place.node.size > 1]
        found = [place for place in found if not _is_times(place)] or found
        if not found:
            raise unreadable(self._path, self._no_array(start))
        longest = max(place.node.size for place in found)
        if longest > 8 * _LARGEST_SETTING:
            found = [place for place in found if place.node.size > _LARGEST_SETTING]
        if len(found) == 1:
            return found
        is_alike = all(place.node.size == longest for place in found)
        if self._is_signal and is_alike and (ordered := self._tributaries(found)):
            return ordered
        listed = shorten([place.name for place in found], 300)
        raise unreadable(
            self._path, f"it has the arrays {listed}. Name one, or a list, with `variable`."
        )

    def _warn_of_rivals(self, taken: _Place, start: _Place) -> None:
        # What cannot be read beside the array must not keep it from loading.
        with suppress(GraphError):
            for place in self._leaves(start):
                is_other = place.names != taken.names and not _is_times(place)
                if is_other and place.node.size >= taken.node.size:
                    self._warn(
                        f"takes {shorten(taken.name)} of '{self._path.name}', and not "
                        f"{shorten(place.name)}. Give `variable` to confirm or change that."
                    )
                    break
        self._held, self._values_held = set(), 0

    def _no_array(self, start: _Place) -> str:
        where = f"the struct, cell or group {shorten(start.name)}" if start.names else "it"
        others = [place for place in self._leaves(start) if place.node.shape is None]
        instead = f": {shorten(others[0].name)} is {others[0].node.kind}" if others else ""
        return f"{where} has no array of numbers{instead}."

    def _leaves(self, place: _Place) -> Iterator[_Place]:
        self._visits += 1
        if self._visits > 2 * MAX_VARIABLES:
            raise too_many(self._path)
        if len(place.names) > MAX_DEPTH:
            raise too_deep(self._path)
        members = place.node.members()
        if place.names and not members:
            if place.node.is_loaded:
                self._hold(place)
            yield place
        for name, node in members.items():
            yield from self._leaves(place.below(name, node))

    def _tributaries(self, places: list[_Place]) -> list[_Place] | None:
        """Arrays whose names make them the parts of one signal, in their order."""
        names = [place.name for place in places]
        roles = [role_of(name) for name in names]
        if len(places) not in (2, 4) or len({role.others for role in roles}) > 1:
            return None
        order = signal_order(names, is_complex=False) or signal_order(names, is_complex=True)
        # A bare x and y may as well be what was sent and what was received.
        is_sure = order is not None and not all(name.lower() in ("x", "y") for name in names)
        is_listed = all(any(name.isdigit() for name in place.names) for place in places)
        is_scope = bool(roles[0].others) and set(roles[0].others) <= _SCOPE_WORDS
        numbers = [role.numbers for role in roles]
        if order is None and (is_listed or is_scope) and len(set(numbers)) == len(places):
            order = sorted(range(len(places)), key=numbers.__getitem__)
        if order is None:
            return None
        if not is_sure:
            self._warn(
                f"joins {', '.join(names[k] for k in order)} of '{self._path.name}' in that order: "
                "I before Q, and X before Y. Give `variable` to confirm or change that."
            )
        return [places[k] for k in order]

    def _open(self, place: _Place) -> Stored:
        stored = place.node.open()
        if isinstance(stored, InMemory):
            self._hold(place)
        levels = [_numbers_at(node) for node in reversed(place.nodes)]
        # These are an array's own, or those of its struct or group, but never the whole file's.
        near = levels[: min(2, len(place.names))]
        facts = {name.lower(): value for level in reversed(near) for name, value in level.items()}
        if self._is_signal and (step := facts.get("yinc")):
            origin = facts.get("yorg", 0) - facts.get("yreference", 0) * step
            stored = Scaled(stored, step, origin)
        stored.segments = _segments_in(stored, facts)
        rates = (stated_rate(name, value) for level in levels for name, value in level.items())
        stored.rate = next(filter(None, rates), None) or _rate_beside(place)
        return stored

    def _hold(self, place: _Place) -> None:
        if place.names not in self._held:
            self._held.add(place.names)
            self._values_held += place.node.size
        require_few_values(self._path, self._values_held, "a format that cannot stream")


def _is_times(place: _Place) -> bool:
    return is_time(place.names[-1])


def _segments_in(stored: Stored, facts: dict[str, float]) -> int:
    """As rows, as columns or end to end. Each may instead have an array of its own."""
    segments = facts.get("numsegments", 1)
    is_table = segments in stored.shape and segments < stored.size
    is_chain = segments * facts.get("numpoints", 0) == stored.size
    return int(segments) if is_table or is_chain else 1


def _numbers_at(node: Node) -> dict[str, float]:
    """A node's attributes and single numbers, of those that may be of use."""
    numbers = node.attributes()
    for name, member in node.members().items():
        if member.size == 1 and is_wanted(name):
            numbers[name] = float(next(member.open().pieces("first")).real.flat[0])
    return numbers


def _rate_beside(place: _Place) -> Rate | None:
    """The rate of a vector of times that is as long as the array."""
    for name, node in place.nodes[-2].members().items():
        if is_time(name) and node.size > 1 and node.size in (place.node.shape or ()):
            times = node.open()
            return rate_of_times(name, next(times.pieces(clear_axis(times, None) or "first"))[0])
    return None
