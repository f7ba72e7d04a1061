"""Clusters contexts: grows a decision tree on a sample, so that each leaf deserves a table of its own.

The tree chooses its own features, so one coder fits four-level Illumina qualities and Nanopore's ninety.
Coders never walk it. Its cuts define a `Grid`, and one lookup turns a cell into a table.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.costs import BIT, EXACT_BELOW, entropy, log_table
from fqfs.codecs.entropy.features import FEATURES, LEVELS, Grid, stepped
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.jit import I32, I64, U8, inline, kernel, subroutine
from fqfs.jit.scalar import load_word, store_word

SAMPLE_ROW = 16  # a sample is its features, and its symbol last
MAX_LEAVES = 256
MAX_CELLS = 1 << 16
_SYMBOL = SAMPLE_ROW - 1
_START, _END, _GAIN, _FEATURE, _CUT = range(5)
_LEAF_ROW = 5
_LEAST_PATIENCE = 4096
_SPLIT_BITS, _SYMBOL_BITS = 24, 5  # about what a split, and each symbol of the new table, take to store


class ContextTree(NamedTuple):
    """Split `i` moves the values of `features[i]` above `cuts[i]` from leaf `leaves[i]` to leaf `i + 1`."""

    leaves: U8
    features: U8
    cuts: U8


class Grown(NamedTuple):
    tree: ContextTree
    bits: int  # about what the population will cost with it


class _Growth(NamedTuple):
    samples: U8
    symbols: int
    population: int  # how many symbols the sample stands for
    patience: int  # the most samples that one leaf's split is chosen on
    logs: I32
    leaves: I64
    has_cut: U8  # for each feature and value
    classes: I64  # how many each feature has, then their product
    counts: I32  # by feature, value and symbol. All zero between uses, as are the next three
    totals: I32  # by feature and value
    below: I32
    whole: I32


@inline
def _weighted(logs: I32, count: int) -> int:
    """Return `count * log2(count)`, the term that entropy is a sum of."""
    return int(count * logs[count])


@inline
def _tally(growth: _Growth, start: int, end: int, step: int) -> int:
    """Count every `step`th sample by feature, value and symbol, and return how many that was."""
    samples, taken = growth.samples, 0
    for row in range(start * SAMPLE_ROW, end * SAMPLE_ROW, step * SAMPLE_ROW):
        symbol = samples[row + _SYMBOL]
        growth.whole[symbol] += 1
        taken += 1
        for feature in range(FEATURES):
            value = feature * LEVELS + samples[row + feature]
            growth.totals[value] += 1
            growth.counts[value * growth.symbols + symbol] += 1
    return taken


@inline
def _may_cut(growth: _Growth, feature: int, cut: int) -> bool:
    """Return whether the grid has this cut already, or has room for it."""
    cells, classes = growth.classes[FEATURES], growth.classes[feature]
    return bool(growth.has_cut[feature * LEVELS + cut] or cells // classes * (classes + 1) <= MAX_CELLS)


@subroutine
def _best_cut(growth: _Growth, feature: int, taken: int) -> tuple[int, int]:
    """Return the most that cutting a feature saves on the tallied samples, and where. Clears its tally."""
    logs, below, whole = growth.logs, growth.below, growth.whole
    best = best_cut = count_below = shift = 0
    for value in range(feature * LEVELS, (feature + 1) * LEVELS):
        if growth.totals[value]:
            count_below += growth.totals[value]
            growth.totals[value] = 0
            row = growth.counts[value * growth.symbols :]
            for symbol in range(growth.symbols):
                if row[symbol]:
                    before, after = below[symbol], below[symbol] + row[symbol]
                    shift += _weighted(logs, after) + _weighted(logs, whole[symbol] - after)
                    shift -= _weighted(logs, before) + _weighted(logs, whole[symbol] - before)
                    below[symbol], row[symbol] = after, 0
        if 0 < count_below < taken:
            gain = (
                shift
                + _weighted(logs, taken)
                - _weighted(logs, count_below)
                - _weighted(logs, taken - count_below)
            )
            if not growth.has_cut[value]:  # a new cut uses up cells, the more so the fewer classes there are
                gain -= gain // (growth.classes[feature] + 2)
            if gain > best and _may_cut(growth, feature, value - feature * LEVELS):
                best, best_cut = gain, value - feature * LEVELS
    for symbol in range(growth.symbols):
        below[symbol] = 0
    return best, best_cut


@subroutine
def _plan_split(growth: _Growth, leaf: I64) -> None:
    """Find a leaf's best split, and the bits that it would save in the whole population."""
    step = (leaf[_END] - leaf[_START]) // growth.patience + 1
    taken, best = _tally(growth, leaf[_START], leaf[_END], step), 0
    for feature in range(FEATURES):
        gain, cut = _best_cut(growth, feature, taken)
        if gain > best:
            best, leaf[_FEATURE], leaf[_CUT] = gain, feature, cut
    present = 0
    for symbol in range(growth.symbols):
        present += growth.whole[symbol] > 0
        growth.whole[symbol] = 0
    sampled = len(growth.samples) // SAMPLE_ROW
    by_chance = (present + 6) * BIT  # what the best of many splits gains on noise alone
    unseen = growth.population * step - sampled
    leaf[_GAIN] = (
        (best + (best - by_chance) // 16 * unseen // sampled * 16) // BIT
        - _SPLIT_BITS
        - _SYMBOL_BITS * present
    )


@inline
def _partition(samples: U8, start: int, end: int, feature: int, cut: int) -> int:
    """Move the rows at or below the cut to the front, and return where the others start."""
    middle = start
    for row in range(start * SAMPLE_ROW, end * SAMPLE_ROW, SAMPLE_ROW):
        is_below, front = samples[row + feature] <= cut, middle * SAMPLE_ROW
        for half in (0, 8):
            ours = load_word(samples, row + half)
            store_word(samples, row + half, load_word(samples, front + half))
            store_word(samples, front + half, ours)
        middle += is_below
    return middle


@kernel
def _grow(growth: _Growth, tree: ContextTree) -> int:
    """Split the most promising leaf while that pays, and return the number of splits."""
    growth.leaves[_END] = len(growth.samples) // SAMPLE_ROW
    _plan_split(growth, growth.leaves)
    splits = 0
    while splits < len(tree.leaves):
        chosen = 0
        for other in range(splits + 1):
            if growth.leaves[other * _LEAF_ROW + _GAIN] > growth.leaves[chosen * _LEAF_ROW + _GAIN]:
                chosen = other
        leaf = growth.leaves[chosen * _LEAF_ROW :]
        feature, cut = leaf[_FEATURE], leaf[_CUT]
        if leaf[_GAIN] <= 0:
            break
        if _may_cut(growth, feature, cut):
            if not growth.has_cut[feature * LEVELS + cut]:
                growth.has_cut[feature * LEVELS + cut] = 1
                growth.classes[FEATURES] += growth.classes[FEATURES] // growth.classes[feature]
                growth.classes[feature] += 1
            tree.leaves[splits], tree.features[splits], tree.cuts[splits] = chosen, feature, cut
            splits += 1
            new = growth.leaves[splits * _LEAF_ROW :]
            new[_END] = leaf[_END]
            new[_START] = leaf[_END] = _partition(growth.samples, leaf[_START], leaf[_END], feature, cut)
            _plan_split(growth, new)
        _plan_split(growth, leaf)
    return splits


@kernel
def _sample_cost(growth: _Growth, leaves: int) -> int:
    """Return the bits that the samples take, each coded with the frequencies of its leaf."""
    cost = 0
    for first in range(0, leaves * _LEAF_ROW, _LEAF_ROW):
        for row in range(growth.leaves[first + _START], growth.leaves[first + _END]):
            growth.whole[growth.samples[row * SAMPLE_ROW + _SYMBOL]] += 1
        cost += entropy(growth.logs, growth.whole)
        for symbol in range(growth.symbols):
            cost += BIT * (growth.whole[symbol] > 0)  # a table flatters the samples that it was made from
            growth.whole[symbol] = 0
    return cost // BIT


def grow(samples: U8, symbols: int, population: int) -> Grown:
    """Grow a tree on samples, which it reorders. They stand for `population` symbols."""
    tree = ContextTree(*np.zeros((3, MAX_LEAVES - 1), np.uint8))
    growth = _Growth(
        samples,
        symbols,
        max(population, len(samples) // SAMPLE_ROW),
        min(max(len(samples) // SAMPLE_ROW // 16, _LEAST_PATIENCE), EXACT_BELOW - 1),
        log_table(),
        np.zeros(MAX_LEAVES * _LEAF_ROW, np.int64),
        np.zeros(FEATURES * LEVELS, np.uint8),
        np.ones(FEATURES + 1, np.int64),
        *(
            np.zeros(size, np.int32)
            for size in (FEATURES * LEVELS * symbols, FEATURES * LEVELS, symbols, symbols)
        ),
    )
    splits = _grow(growth, tree) if len(samples) else 0
    bits = _sample_cost(growth, splits + 1) * growth.population // max(len(samples) // SAMPLE_ROW, 1)
    return Grown(ContextTree(*(column[:splits] for column in tree)), bits)


def pack_tree(tree: ContextTree) -> bytes:
    return Packer().number(len(tree.leaves)).raw(b"".join(column.tobytes() for column in tree)).bytes()


def unpack_tree(stored: Unpacker) -> ContextTree:
    splits = stored.number(MAX_LEAVES - 1)
    tree = ContextTree(*(np.frombuffer(stored.raw(splits), np.uint8) for _ in ContextTree._fields))
    check(
        np.all((tree.leaves <= np.arange(splits)) & (tree.features < FEATURES) & (tree.cuts < LEVELS - 1)),
        "tree",
    )
    return tree


@kernel
def _fill_cells(
    tree: ContextTree, grid: Grid, sizes: I64, boxes: U8, cursor: I64, labels: U8, leaf_of: U8
) -> None:
    """Write each leaf's label into its cells of `leaf_of`.

    A leaf is a box of cells: for every feature, a first and a last class. Each split cuts one box in two.
    The grid's classes are not yet `stepped`.
    """
    for feature in range(FEATURES):
        boxes[2 * feature + 1] = sizes[feature] - 1
    for split in range(len(tree.leaves)):
        old, new = boxes[tree.leaves[split] * 2 * FEATURES :], boxes[(split + 1) * 2 * FEATURES :]
        for index in range(2 * FEATURES):
            new[index] = old[index]
        feature = tree.features[split]
        last = grid.classes[feature * LEVELS + tree.cuts[split]]
        new[2 * feature], old[2 * feature + 1] = (
            max(old[2 * feature], last + 1),
            min(old[2 * feature + 1], last),
        )
    for leaf in range(len(tree.leaves) + 1):
        box, cell, is_empty = boxes[leaf * 2 * FEATURES :], 0, False
        for feature in range(FEATURES):
            cursor[feature] = box[2 * feature]
            cell += cursor[feature] * grid.strides[feature]
            is_empty |= box[2 * feature] > box[2 * feature + 1]
        feature = FEATURES if is_empty else 0
        while feature < FEATURES:  # count through the box like an odometer
            leaf_of[cell], feature = labels[leaf], 0
            while feature < FEATURES and cursor[feature] == box[2 * feature + 1]:
                cell -= (cursor[feature] - box[2 * feature]) * grid.strides[feature]
                cursor[feature] = box[2 * feature]
                feature += 1
            if feature < FEATURES:
                cursor[feature] += 1
                cell += grid.strides[feature]


def lay_out(tree: ContextTree, labels: U8 | None = None) -> tuple[Grid, U8]:
    """Return a tree's grid, and for each of its cells the leaf, or that leaf's label."""
    starts_class = np.zeros((FEATURES, LEVELS), np.uint8)
    starts_class[tree.features, tree.cuts + 1] = 1
    classes = starts_class.cumsum(1, dtype=np.uint8)
    sizes, strides, cells = classes[:, -1].astype(np.int64) + 1, np.zeros(FEATURES, np.int32), 1
    for feature, size in enumerate(sizes.tolist()):
        strides[feature], cells = cells * (size > 1), cells * size
        check(cells <= MAX_CELLS, "grid")
    grid, leaf_of = Grid(classes.ravel(), strides), np.zeros(cells, np.uint8)
    boxes = np.zeros(MAX_LEAVES * 2 * FEATURES, np.uint8)
    labels = np.arange(MAX_LEAVES, dtype=np.uint8) if labels is None else labels
    _fill_cells(tree, grid, sizes, boxes, np.zeros(FEATURES, np.int64), labels, leaf_of)
    return Grid(stepped(classes), strides), leaf_of
