"""Sequence selection: keep the candidate that should suffer least from the fiber."""

from .edi import EDI, edi_metric
from .lsas import LSAS, lsas_metric
from .metric import Metric
from .selector import Selector

__all__ = ["EDI", "LSAS", "Metric", "Selector", "edi_metric", "lsas_metric"]
