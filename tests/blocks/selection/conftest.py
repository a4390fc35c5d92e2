import pytest


@pytest.fixture
def fixed_mean_phase(monkeypatch):
    """Keep a search from tracking the mean phase, which brute force does not."""
    monkeypatch.setattr("flowpas.blocks.selection.beam_search.PHASE_SYMBOLS", 1e30)
