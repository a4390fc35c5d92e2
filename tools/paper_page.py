"""Rewrites the table of claims in the manual from a folder that `flowpas reproduce` made.

    python -m flowpas.tools.paper_page DIR docs/paper.md

It runs nothing: it judges the graphs' present claims by the stored results. A figure that
the folder lacks keeps its rows, so the long ones can be run at full size one at a time.
"""

import sys
from pathlib import Path

from flowpas import FlowpasError, GraphError, Study
from flowpas.files import write_text
from flowpas.language.spec import read_spec

from .claims import Claim, Finding, judge
from .report_page import claims_markdown
from .reproduce import read_report, shipped_figures

START, END = "<!-- The output of `make claims` starts here. -->\n", "<!-- It ends here. -->\n"


def rewrite(page: Path, folder: Path, figures: dict[str, Path]) -> None:
    before, _, rest = page.read_text(encoding="utf-8").partition(START)
    table, found, after = rest.partition(END)
    if not found:
        raise GraphError(f"'{page}' lacks the lines {START.strip()} and {END.strip()}")
    findings: dict[str, list[Finding]] = {}
    for name, path in figures.items():
        _, claims = read_report(read_spec(path))
        rows = [line for line in table.splitlines() if line.startswith(f"| {name} |")]
        if (folder / name / "sweep.json").exists() or len(rows) != len(claims):
            study = Study.load(folder / name)
            findings[name] = [judge(claim, study) for claim in claims]
        else:
            findings[name] = list(map(_listed, claims, rows))
    write_text(page, f"{before}{START}\n{claims_markdown(findings)}\n{END}{after}")


def _listed(claim: Claim, row: str) -> Finding:
    *_, measured, verdict = row.removesuffix(" |").replace("\\", "").split(" | ")
    return Finding(claim, [("", measured, verdict.partition(" (")[0])])


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        rewrite(Path(sys.argv[2]), Path(sys.argv[1]), shipped_figures())
    except (FlowpasError, OSError) as error:
        sys.exit(str(error))
