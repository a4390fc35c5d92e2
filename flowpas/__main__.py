"""`python -m flowpas` is the `flowpas` command."""

from importlib import metadata

if __name__ == "__main__":
    metadata.distribution("flowpas").entry_points["flowpas"].load()()
