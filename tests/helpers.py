"""Comparisons that several test files use."""

import sys

COMMAND = [sys.executable, "-c", "import sys, nsslope_nb.cli as cli; sys.exit(cli.main())"]


def pairs(edges):
    """An edge table's edges, without order or direction."""
    return set(map(frozenset, zip(edges["source"], edges["target"])))


def same_graph(first, second):
    """Whether two fitted estimators have the same edges, and at least one."""
    return first.adjacency_.nnz > 0 and (first.adjacency_ != second.adjacency_).nnz == 0
