import numpy as np
import pytest

from flowpas.blocks.fec import load_code


def alist_text(matrix, padded=False):
    lists = [[np.flatnonzero(line) + 1 for line in side] for side in (matrix.T, matrix)]
    widths = [max(map(len, side)) for side in lists]
    lines = [matrix.shape[::-1], widths, *([len(line) for line in side] for side in lists)]
    for side, width in zip(lists, widths, strict=True):
        lines += [np.pad(line, (0, width - len(line))) if padded else line for line in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@pytest.fixture(scope="session")
def alist():
    """A function from a dense matrix to the text of its alist file."""
    return alist_text


@pytest.fixture(scope="session")
def alist_file(tmp_path_factory):
    """A function from a dense matrix to the path of its alist file."""

    def write(matrix):
        path = tmp_path_factory.mktemp("code") / "code.alist"
        path.write_text(alist_text(matrix))
        return path

    return write


@pytest.fixture(scope="session")
def random_matrix():
    """A function that draws a matrix with three ones in each column."""

    def draw(checks, n, seed=0):
        rng = np.random.default_rng(seed)
        return rng.permuted(np.arange(checks)[:, None] < np.full(n, 3), axis=0).astype(np.uint8)

    return draw


@pytest.fixture(scope="session")
def small_code(alist_file, random_matrix):
    return load_code(alist_file(random_matrix(150, 300)))
