"""Scores through a context tree and the vector rANS coder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.coded import Effort
from fqfs.codecs.entropy.history import OWN_FEATURES
from fqfs.codecs.entropy.lanes import MAX_SYMBOLS, LaneTables, Run, encode_runs, lane_room, samples_of
from fqfs.codecs.entropy.tree import Tree, grow
from fqfs.codecs.qualities.alphabet import Alphabet
from fqfs.codecs.qualities.planes import BASE_PLANES, MAX_SPACING, PLANES, planes_of, spacing_for
from fqfs.codecs.wire import Data, Packer, Unpacker, check
from fqfs.jit import U8, Strings, padded

_STRETCHES = 64  # a sample comes from this many places, since quality drifts along a file


class Reads(NamedTuple):
    """One block's scores, at the offsets of its bases."""

    bases: Strings
    scores: U8


class Plan(NamedTuple):
    """How a superblock's scores will be modelled."""

    alphabet: Alphabet
    spacing: int
    tree: Tree
    bits: int  # about what the scores will take
    saved_by_bases: int

    @property
    def uses_bases(self) -> bool:
        return not _planes_used(self.tree).isdisjoint(BASE_PLANES)


def sample_of(blocks: Sequence[Reads], size: int) -> Reads:
    """Return about `size` scores from all over the blocks. Each stretch starts where a read does."""
    total = sum(block.bases.size for block in blocks)
    bases, scores, offsets, taken = [], [], [np.zeros(1, np.int32)], 0
    for block in blocks:
        ends, share = block.bases.offsets, block.bases.size
        stretches = 1 if total <= size else -(-_STRETCHES * share // total)
        for stretch in range(stretches):
            first = int(np.searchsorted(ends, stretch * share // stretches, side="right")) - 1
            start = int(ends[first])
            end = min(start + -(-share * size // (max(total, 1) * stretches)), share)
            inside = ends[first + 1 : np.searchsorted(ends, end)]
            offsets.append((np.append(inside, end) + (taken - start)).astype(np.int32))
            bases.append(block.bases.data.data[start:end])
            scores.append(block.scores.data[start:end])
            taken += end - start
    return Reads(Strings(padded(b"".join(bases)), np.concatenate(offsets)), padded(b"".join(scores)))


def _planes_used(tree: Tree) -> set[int]:
    return {feature - OWN_FEATURES for feature in tree.features.tolist() if feature >= OWN_FEATURES}


def plan_scores(blocks: Sequence[Reads], effort: Effort, with_bases: bool) -> Plan:
    """Learn contexts on a sample. `with_bases` lets them depend on the bases."""
    alphabet = Alphabet.of((block.scores, block.bases.size) for block in blocks)
    sample = sample_of(blocks, effort.sample_size)
    size, spacing = sample.bases.size, spacing_for(int(np.diff(sample.bases.offsets).max(initial=0)))
    planes = planes_of(sample.bases, spacing, PLANES if with_bases else set(PLANES) - set(BASE_PLANES))
    samples = samples_of(Run(alphabet.to_symbols(sample.scores, size), size, planes), len(alphabet))
    tree, gains, plain_bits = grow(
        samples, len(alphabet), sum(block.bases.size for block in blocks), effort.sample_size // 16
    )
    saved_by_bases = sum(int(gains[OWN_FEATURES + plane]) for plane in BASE_PLANES)
    return Plan(alphabet, spacing, tree, plain_bits - int(gains.sum()), saved_by_bases)


def encode_scores(blocks: Sequence[Reads], plan: Plan) -> tuple[bytes, list[bytes]]:
    """Return the model that the blocks share, and one stream a block."""
    wanted = _planes_used(plan.tree)
    runs = (
        Run(plan.alphabet.to_symbols(scores, bases.size), bases.size, planes_of(bases, plan.spacing, wanted))
        for bases, scores in blocks
    )
    model, streams = encode_runs(runs, plan.tree, len(plan.alphabet))
    return Packer().string(plan.alphabet.scores).number(plan.spacing).raw(model).bytes(), streams


class ScoreDecoder:
    def __init__(self, model: Data) -> None:
        stored = Unpacker(model)
        scores, self._spacing = bytes(stored.string()), stored.number(MAX_SPACING)
        self._tables = LaneTables(stored, len(PLANES))
        check(
            len(scores) == self._tables.symbols and max(scores) < MAX_SYMBOLS and self._spacing, "score model"
        )
        self._alphabet, self._wanted = Alphabet(scores), _planes_used(self._tables.tree)
        self.needs_bases = not self._wanted.isdisjoint(BASE_PLANES)

    def decode(self, stream: Data, bases: Strings) -> U8:
        """Return a block's scores. Of `bases`, only the offsets are read unless `needs_bases`."""
        run = Run(lane_room(bases.size), bases.size, planes_of(bases, self._spacing, self._wanted))
        self._tables.decode(stream, run)
        return self._alphabet.to_scores(run.symbols, run.size)
