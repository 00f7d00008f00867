"""Gaussian graphical models with control of the false discovery rate."""

__version__ = "0.1.0"

from .base import DataWarning
from .estimators import EdgeTest, NsSLOPE
from .fista import slope
from .lambdas import lambda_adjusted, lambda_bh
from .prox import prox_sorted_l1

__all__ = ["DataWarning", "EdgeTest", "NsSLOPE", "lambda_adjusted", "lambda_bh", "prox_sorted_l1", "slope"]
