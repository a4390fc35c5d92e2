"""The block reference, from the blocks' own declarations: for the terminal and for the manual."""

import inspect
from collections.abc import Iterable

from flowpas import Block, Component, GraphError
from flowpas.component import family_of, parameters
from flowpas.errors import suggest
from flowpas.params import REQUIRED, Parameter
from flowpas.ports import name_kinds
from flowpas.registry import Registry

from .terminal import say, table

_COLUMNS = ("Parameter", "Default", "Takes", "Meaning")
_HEADINGS = {"fec": "FEC", "io": "Files"}


def list_types(registry: Registry) -> None:
    for stage, classes in _by_stage(registry).items():
        say(stage)
        table(((f"{cls.type_name:20}", _doc(cls).partition("\n")[0]) for cls in classes), indent=2)
    say("\n`flowpas blocks TYPE` shows a type's ports and parameters.")


def show_type(registry: Registry, name: str) -> None:
    known = [cls for classes in _by_stage(registry).values() for cls in classes]
    matches = [cls for cls in known if cls.type_name == name.strip().lower()]
    if not matches:
        cure = suggest(name, (str(cls.type_name) for cls in known))
        raise GraphError(f"there is no type '{name}'. {cure}")
    for cls in matches:
        say(f"{cls.type_name}\n\n{_doc(cls)}\n\n{_ports(cls)}\n")
        if rows := _parameter_rows(cls, registry):
            table([_COLUMNS, *rows])


def markdown(registry: Registry) -> str:
    lines = [
        "# Block reference",
        "",
        "`make docs` generates this page from the code. `flowpas blocks TYPE` shows one entry.",
        "A bare number is in the unit that its parameter shows.",
    ]
    for stage, classes in _by_stage(registry).items():
        lines += ["", f"## {stage}"]
        for cls in classes:
            lines += ["", f"### {cls.type_name}", "", _doc(cls), "", _ports(cls)]
            if rows := _parameter_rows(cls, registry):
                lines += ["", _table_row(_COLUMNS), "|---|---|---|---|"]
                lines += [_table_row([f"`{name}`", *rest]) for name, *rest in rows]
    return "\n".join(lines) + "\n"


def _by_stage(registry: Registry) -> dict[str, list[type[Component]]]:
    stages: dict[str, list[type[Component]]] = {}
    for cls in registry.classes():
        assert issubclass(cls, Component)
        path = cls.__module__.split(".")
        stage = path[2] if path[:2] == ["flowpas", "blocks"] else "plugins"
        stages.setdefault(_HEADINGS.get(stage, stage.capitalize()), []).append(cls)
    return stages


def _doc(cls: type[Component]) -> str:
    return inspect.cleandoc(cls.__doc__ or "")


def _ports(cls: type[Component]) -> str:
    if not issubclass(cls, Block):
        return "It is a value for another block's parameter, and has no ports."
    ports = cls.ports()
    sentences = []
    for heading, side in [("In", ports.inputs), ("Out", ports.outputs)]:
        entries = [
            f"`{port}` ({name_kinds(kinds)}{', optional' * (port in ports.optional)})"
            for port, kinds in side.items()
        ]
        if entries:
            sentences.append(f"{heading}: {', '.join(entries)}.")
    return " ".join(sentences)


def _parameter_rows(cls: type[Component], registry: Registry) -> list[tuple[str, str, str, str]]:
    return [
        (name, _default(parameter), _takes(parameter, registry), parameter.doc)
        for name, parameter in parameters(cls).items()
    ]


def _default(parameter: Parameter) -> str:
    if parameter.default is REQUIRED:
        return "required"
    value = parameter.dump(parameter.default)
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _takes(parameter: Parameter, registry: Registry) -> str:
    if family := family_of(parameter):
        return " or ".join(registry.types(family))
    unit = f" in {parameter.unit}" if parameter.unit else ""
    limits = f", {parameter.describe_limits()}" if parameter.limits else ""
    return parameter.describe() + unit + limits


def _table_row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
