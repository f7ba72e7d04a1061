"""Lets leaves with alike statistics share a table. Fewer tables cost less to store, and stay in the cache."""

import numpy as np

from fqfs.codecs.coded import Effort
from fqfs.codecs.entropy.costs import BIT, entropy, log_table
from fqfs.jit import I32, I64, U8, inline, kernel

MAX_TABLES = 128
_TABLE_COST = 150 * BIT  # about what one takes to store
_TABLES_A_CODEC = 80  # this many tables slow a decoder about as much as a slower codec does
_NEVER = 1 << 62


@inline
def _loss(logs: I32, counts: I32, costs: I64, left: int, right: int, sums: I32) -> int:
    """Return how much more two leaves cost with one table than with two."""
    for symbol in range(len(sums)):
        sums[symbol] = counts[left * len(sums) + symbol] + counts[right * len(sums) + symbol]
    return int(entropy(logs, sums) - costs[left] - costs[right])


@kernel
def _merge(
    counts: I32, logs: I32, sums: I32, costs: I64, losses: I64, table_of: U8, most: int, share: int
) -> None:
    """Cluster leaves agglomeratively: join the cheapest pair, again and again.

    It stops at `most` tables or fewer, once a join would lose more than a table costs and more than one
    part in `share`. `losses` has a row a leaf, for the leaves before it.
    """
    leaves, symbols = len(table_of), len(sums)
    for leaf in range(leaves):
        table_of[leaf], costs[leaf] = leaf, entropy(logs, counts[leaf * symbols : (leaf + 1) * symbols])
        for other in range(leaf):
            losses[leaf * leaves + other] = _loss(logs, counts, costs, leaf, other, sums)
    total = 0
    for leaf in range(leaves):
        total += costs[leaf]
    for tables in range(leaves, 1, -1):
        least, gone, kept = _NEVER, 0, 0
        for leaf in range(leaves):
            for other in range(leaf if table_of[leaf] == leaf else 0):
                if losses[leaf * leaves + other] < least:
                    least, gone, kept = losses[leaf * leaves + other], leaf, other
        if tables <= most and least > max(_TABLE_COST, total // share):
            break
        for symbol in range(symbols):
            counts[kept * symbols + symbol] += counts[gone * symbols + symbol]
        costs[kept] += costs[gone] + least
        for leaf in range(leaves):
            table_of[leaf] = kept if table_of[leaf] == gone else table_of[leaf]
            losses[leaf * leaves + gone] = _NEVER
            if table_of[leaf] == leaf and leaf != kept:
                losses[max(leaf, kept) * leaves + min(leaf, kept)] = _loss(
                    logs, counts, costs, leaf, kept, sums
                )


def merge_leaves(counts: I32, effort: Effort) -> tuple[U8, I32]:
    """From a row of symbol counts a leaf, return each leaf's table and such a row a table."""
    used, leaves = np.flatnonzero(counts.any(0)), len(counts)
    table_of, sums = np.empty(leaves, np.uint8), np.empty(len(used), np.int32)
    _merge(
        counts[:, used].ravel(),
        log_table(),
        sums,
        np.empty(leaves, np.int64),
        np.empty(leaves**2, np.int64),
        table_of,
        effort.most_tables,
        effort.least_share * _TABLES_A_CODEC,
    )
    kept, numbers = np.unique(table_of, return_inverse=True)
    merged = np.zeros((len(kept), counts.shape[1]), np.int32)
    np.add.at(merged, numbers, counts)
    return numbers.astype(np.uint8), merged
