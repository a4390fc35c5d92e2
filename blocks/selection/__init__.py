"""Sequence selection: keep the candidate that should suffer least from the fiber."""

from .edi import EDI, edi_metric
from .lsas import LSAS, lsas_metric
from .metric import Metric
from .selector import Selector
from .split_step import SplitStepMetric

__all__ = ["EDI", "LSAS", "Metric", "Selector", "SplitStepMetric", "edi_metric", "lsas_metric"]
