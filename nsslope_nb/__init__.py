"""Gaussian graphical models with control of the false discovery rate."""

__version__ = "0.2.0"

from .comparing import DifferenceTest
from .estimators import EdgeTest, NsSLOPE
from .fista import slope
from .io.reading import read_table
from .lambdas import lambda_adjusted, lambda_bh
from .messages import DataWarning
from .moved import keep_released_names, released_module
from .prox import prox_sorted_l1

__all__ = ["DataWarning", "DifferenceTest", "EdgeTest", "NsSLOPE", "lambda_adjusted", "lambda_bh", "prox_sorted_l1", "read_table", "slope"]

keep_released_names()
__getattr__ = released_module
