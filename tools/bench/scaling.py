"""How time and memory grow with a run's size."""

from collections.abc import Iterator

from .measure import Row, run_command

_SYMBOLS = 243_000


def memory() -> Iterator[Row]:
    """Peak memory of `flowpas run setup1` over 2 spans, with the full field."""
    changes = {"fiber.solver": "full_field", "fiber.spans": 2}
    # The compiler takes memory of its own, so it runs first.
    run_command("run", "setup1", changes={**changes, "symbols": 1000})
    _, short = run_command("run", "setup1", changes={**changes, "symbols": _SYMBOLS})
    if short is None:
        yield Row("not measured", note="this system does not report a process's peak memory")
        return
    _, long = run_command("run", "setup1", changes={**changes, "symbols": 10 * _SYMBOLS})
    assert long is not None
    yield Row(f"{_SYMBOLS:,} symbols", short / 1e6, "MB")
    yield Row(f"{10 * _SYMBOLS:,} symbols", long / 1e6, "MB", long / short, "the memory")
