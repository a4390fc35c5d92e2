"""`flowpas reproduce`: the paper's figures, each from an ordinary graph, and a page of claims."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowpas import Component, GraphError, Param, Study
from flowpas.errors import suggest
from flowpas.files import prepare_folder, write_text
from flowpas.language.document import is_file, plain
from flowpas.language.finding import shipped_folder
from flowpas.language.spec import Spec, read_spec
from flowpas.sweep.driver import Sweep
from flowpas.sweep.pools import LocalPool

from . import terminal
from .claims import Claim, judge, read_claims
from .panels import read_panels
from .plots import plot_study
from .report_page import Section, claims_markdown, page


class Report(Component, abstract=True):
    """A graph's `report` section."""

    title: str | None = None
    reduced: dict[str, Any] | None = Param(None, doc="What the default size sets.")
    note: str | None = Param(None, doc="How the figure differs from the original, or is read.")
    claims: list[Any] | None = None


@dataclass
class _Figure:
    name: str
    report: Report
    claims: list[Claim]
    size: str
    sweep: Sweep


def shipped_figures() -> dict[str, Path]:
    def order(path: Path) -> tuple[str, int]:
        return path.stem[:3], int(re.sub(r"\D", "", path.stem))

    return {
        path.stem: path for path in sorted((shipped_folder() / "paper").glob("*.yaml"), key=order)
    }


def reproduce(
    names: list[str],
    out: Path,
    full: bool,
    changes: list[tuple[str, Any, Any]],
    jobs: int | None,
    scheduler: str | None,
) -> list[Section]:
    paths = _by_stem(names) or shipped_figures()
    prepare_folder(out, "index.html", "claims.md")
    terminal.tell(f"Checking every point of {', '.join(paths)}.")
    figures = [_prepare(name, path, out, full, changes) for name, path in paths.items()]
    total = sum(sum(figure.sweep.seconds) for figure in figures)
    sections = []
    done = 0.0
    with terminal.progress_bar("reproduce") as progress, closing(LocalPool()) as workers:
        for figure in figures:
            seconds = sum(figure.sweep.seconds)

            def advance(share: float, before: float = done, seconds: float = seconds) -> None:
                progress((before + share * seconds) / total)

            study = figure.sweep.run(jobs, scheduler, advance, workers)
            done += seconds
            sections.append(_section(figure, study, out / figure.name))
            _write_pages(sections, out)
    return sections


def _by_stem(names: list[str]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for path in map(_find, names):
        if not paths.setdefault(path.stem, path).samefile(path):
            raise GraphError(f"'{paths[path.stem]}' and '{path}' would share a folder. Rename one.")
    return paths


def _find(name: str) -> Path:
    shipped = shipped_figures()
    if name.lower() in shipped:
        return shipped[name.lower()]
    if is_file(Path(name)):
        return Path(name)
    study = shipped_folder() / "studies" / f"{name.lower()}.yaml"
    if is_file(study):
        return study
    raise GraphError(f"there is no figure or graph file '{name}'. {suggest(name, shipped)}")


def read_report(spec: Spec) -> tuple[Report, list[Claim]]:
    try:
        written = plain(spec.settings.get("report")) or {}
        if not isinstance(written, dict):
            raise GraphError("must be a mapping.")
        report = Report(**written)
        return report, read_claims(report.claims or [])
    except GraphError as error:
        raise GraphError(f"report: {error.message}", spec.settings.place("report")) from None


def _prepare(name: str, path: Path, out: Path, full: bool, changes: list[Any]) -> _Figure:
    spec = read_spec(path)
    where = spec.settings.place("report")
    report, claims = read_report(spec)
    check_plot(spec)
    applied = [] if full else [(key, value, where) for key, value in (report.reduced or {}).items()]
    differences = []
    for key, value, place in [*applied, *changes]:
        before = _setting(spec, key)
        spec.set(key, value, place)
        if before != value:
            differences.append(
                f"{key} {plain(value)}" + (f" instead of {before}" if before else "")
            )
    size = f"Reduced or changed: {'; '.join(differences)}." if differences else "Full size."
    terminal.tell(f"{name}: {size}")
    # The figures share one store, since some have points in common.
    return _Figure(name, report, claims, size, Sweep(spec, {}, out / name, out / "points"))


def check_plot(spec: Spec) -> None:
    """Refuse a faulty `plot` section before the runs, and not after them."""
    try:
        if spec.settings.get("plot") is not None:
            read_panels(plain(spec.settings["plot"]))
    except GraphError as error:
        raise GraphError(error.message, spec.settings.place("plot")) from None


def _setting(spec: Spec, key: str) -> Any:
    value: Any = spec.settings
    for step in key.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    return plain(value)


def _section(figure: _Figure, study: Study, folder: Path) -> Section:
    picture = plot_study(study, folder)[0].read_bytes() if study.rows else None
    findings = [judge(claim, study) for claim in figure.claims]
    data = [file for file in ("results.csv", "curves.csv", "plot.pdf") if (folder / file).exists()]
    title = figure.report.title or figure.name
    return Section(
        figure.name, title, figure.report.note, figure.size, study, picture, data, findings
    )


def _write_pages(sections: list[Section], out: Path) -> None:
    table = claims_markdown({section.name: section.findings for section in sections})
    write_text(out / "index.html", page(sections))
    write_text(out / "claims.md", table)
