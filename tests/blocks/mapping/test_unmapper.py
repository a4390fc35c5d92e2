import numpy as np
import pytest

from flowpas import AmplitudesType, Constellation
from flowpas.blocks.mapping import Mapper, Unmapper
from flowpas.testing import check_block, run_block


@pytest.mark.parametrize("length", [None, 12])
@pytest.mark.parametrize(("dims", "polarizations"), [(1, 1), (2, 1), (1, 2), (2, 2), (4, 2)])
def test_it_undoes_the_mapper(length, dims, polarizations):
    stream = AmplitudesType(channels=2, constellation=Constellation.uniform(64), length=length)
    amplitudes = np.random.default_rng(0).choice(np.uint8([1, 3, 5, 7]), (2, 1, 240))
    mapper = Mapper(dims=dims, polarizations=polarizations)
    mapped, mapped_type = run_block(mapper, amplitudes, stream), mapper.setup(stream)
    assert Unmapper().setup(mapped_type) == stream
    assert np.array_equal(check_block(Unmapper(), mapped, mapped_type), amplitudes)
