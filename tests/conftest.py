"""Settings that the tests, and every process that they start, run under."""

import atexit
import os
import shutil
import tempfile

# Numba's cache does not notice a change to a kernel in another module, so start from an empty one.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="nsslope-numba-")
    atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("NSSLOPE_QUICK", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
import pytest

from nsslope_nb import EdgeTest, NsSLOPE
from nsslope_nb.simulate import chain, sample


@pytest.fixture(params=[NsSLOPE, EdgeTest])
def Estimator(request):
    return request.param


@pytest.fixture
def frame():
    """150 rows of a chain of 12 named variables."""
    return pd.DataFrame(sample(chain(12), 150), columns=list("abcdefghijkl"))
