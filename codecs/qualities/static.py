"""Qualities through a context tree and the SIMD rANS coder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.coded import Coded, Effort
from fqfs.codecs.entropy.alphabet import Alphabet
from fqfs.codecs.entropy.context_tree import ContextTree, grow
from fqfs.codecs.entropy.features import OWN_FEATURES
from fqfs.codecs.entropy.rans_simd import LaneTables, SymbolRun, encode_runs, samples_of
from fqfs.codecs.qualities.planes import BASE_PLANES, MAX_SPACING, PLANES, planes_of, spacing_for
from fqfs.codecs.wire import Data, Packer, Unpacker
from fqfs.jit import U8, Strings, padded

_STRETCHES = 64  # a sample comes from this many places, since quality drifts along a file


class Reads(NamedTuple):
    """One block's qualities, at the offsets of its bases."""

    bases: Strings
    qualities: U8


class CodedQualities(NamedTuple):
    coded: Coded
    uses_bases: bool  # if so, the bases must be decoded first


class QualityPlan(NamedTuple):
    """How a superblock's qualities will be modelled."""

    alphabet: Alphabet
    spacing: int
    tree: ContextTree
    bits: int  # about what the qualities will take

    @property
    def uses_bases(self) -> bool:
        return not _planes_used(self.tree).isdisjoint(BASE_PLANES)


def sample_of(blocks: Sequence[Reads], size: int) -> Reads:
    """Return about `size` qualities from all over the blocks. Each stretch starts where a read does."""
    total = sum(block.bases.size for block in blocks)
    bases, qualities, offsets, taken = [], [], [np.zeros(1, np.int32)], 0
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
            qualities.append(block.qualities.data[start:end])
            taken += end - start
    return Reads(Strings(padded(b"".join(bases)), np.concatenate(offsets)), padded(b"".join(qualities)))


def _planes_used(tree: ContextTree) -> set[int]:
    return {feature - OWN_FEATURES for feature in tree.features.tolist() if feature >= OWN_FEATURES}


def plan_qualities(
    blocks: Sequence[Reads], alphabet: Alphabet, effort: Effort, with_bases: bool
) -> QualityPlan:
    """Learn contexts on a sample. `with_bases` lets them depend on the bases."""
    sample = sample_of(blocks, effort.sample_size)
    spacing = spacing_for(alphabet.count(int(np.diff(sample.bases.offsets).max(initial=0))))
    planes = planes_of(
        sample.bases, alphabet.group, spacing, PLANES if with_bases else set(PLANES) - set(BASE_PLANES)
    )
    samples = samples_of(SymbolRun(sample.qualities, sample.bases.size, planes), alphabet)
    population = alphabet.count(sum(block.bases.size for block in blocks))
    return QualityPlan(alphabet, spacing, *grow(samples, alphabet.symbols, population))


def encode_static(blocks: Sequence[Reads], plan: QualityPlan, effort: Effort) -> Coded:
    wanted, group = _planes_used(plan.tree), plan.alphabet.group
    runs = (
        SymbolRun(qualities, bases.size, planes_of(bases, group, plan.spacing, wanted))
        for bases, qualities in blocks
    )
    return encode_runs(runs, plan.tree, plan.alphabet, effort).after(Packer().number(plan.spacing).bytes())


class QualityDecoder:
    needs_mate = False

    def __init__(self, model: Data) -> None:
        stored = Unpacker(model)
        self._spacing, self._tables = stored.number(MAX_SPACING), LaneTables(stored, len(PLANES))
        self._wanted = _planes_used(self._tables.tree)
        self.needs_bases = not self._wanted.isdisjoint(BASE_PLANES)

    def decode(self, stream: Data, bases: Strings, mate: Reads) -> U8:
        """Return a block's qualities. Of `bases`, only the offsets are read unless `needs_bases`."""
        planes = planes_of(bases, self._tables.alphabet.group, self._spacing, self._wanted)
        return self._tables.decode(stream, bases.size, planes)
