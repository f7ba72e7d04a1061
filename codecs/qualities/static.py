"""Qualities through a context tree and the SIMD rANS coder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.coded import Coded, Effort
from fqfs.codecs.entropy.alphabet import Alphabet, Coding
from fqfs.codecs.entropy.context_tree import ContextTree, grow
from fqfs.codecs.entropy.features import OWN_FEATURES
from fqfs.codecs.entropy.rans_simd import (
    Lanes,
    LaneTables,
    decode_run,
    encode_runs,
    samples_of,
    turn_values,
    unpack_lanes,
)
from fqfs.codecs.qualities.planes import (
    ALL_PLANES,
    BASE_PLANES,
    MAX_SPACING,
    PLANES,
    PlaneChoice,
    choose_planes,
    fill_planes,
    planes_footprint,
    planes_in,
    spacing_for,
)
from fqfs.codecs.wire import Data, Packer, Unpacker
from fqfs.jit import U8, Strings, kernel, padded, stage
from fqfs.jit.arena import lease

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
        return bool(_planes_used(self.tree) & BASE_PLANES)


class QualityTables(NamedTuple):
    lanes: LaneTables
    planes: PlaneChoice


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


def _planes_used(tree: ContextTree) -> int:
    return sum({1 << feature for feature in tree.features.tolist()}) >> OWN_FEATURES


@kernel
def _turn(reads: Reads, coding: Coding, choice: PlaneChoice, lanes: Lanes, arena: U8) -> None:
    """Deal a block's qualities and their planes out to the lanes."""
    fill_planes(reads.bases, choice, lanes, arena)
    turn_values(coding, reads.qualities, reads.bases.offsets[len(reads.bases.offsets) - 1], lanes, arena)


def _turned(reads: Reads, alphabet: Alphabet, choice: PlaneChoice) -> Lanes:
    size = reads.bases.size
    lanes, arena = planes_in(lease(planes_footprint(choice, size)), choice, size)
    _turn(reads, alphabet.coding, choice, lanes, arena)
    return lanes


def plan_qualities(
    blocks: Sequence[Reads], alphabet: Alphabet, effort: Effort, with_bases: bool
) -> QualityPlan:
    """Learn contexts on a sample. `with_bases` lets them depend on the bases."""
    sample = sample_of(blocks, effort.sample_size)
    spacing = spacing_for(alphabet.count(int(np.diff(sample.bases.offsets).max(initial=0))))
    choice = choose_planes(ALL_PLANES if with_bases else ALL_PLANES & ~BASE_PLANES, alphabet.group, spacing)
    samples = samples_of(_turned(sample, alphabet, choice), alphabet)
    population = alphabet.count(sum(block.bases.size for block in blocks))
    return QualityPlan(alphabet, spacing, *grow(samples, alphabet.symbols, population))


def encode_static(blocks: Sequence[Reads], plan: QualityPlan, effort: Effort) -> Coded:
    choice = choose_planes(_planes_used(plan.tree), plan.alphabet.group, plan.spacing)
    runs = (_turned(reads, plan.alphabet, choice) for reads in blocks)
    return encode_runs(runs, plan.tree, plan.alphabet, effort).after(Packer().number(plan.spacing).bytes())


def unpack_qualities(model: Data) -> QualityTables:
    """Read the model that `encode_static` made."""
    stored = Unpacker(model)
    spacing, tables = stored.number(MAX_SPACING), unpack_lanes(stored, len(PLANES))
    strides = tables.grid.strides[OWN_FEATURES:].tolist()
    wanted = sum(1 << plane for plane in PLANES if strides[plane])
    return QualityTables(tables, choose_planes(wanted, tables.coding.group, spacing))


@stage
def read_qualities(tables: QualityTables, stream: U8, reads: Reads, arena: U8) -> bool:
    """Decode a block's qualities into `reads`, and return whether the stream was sound.

    Of the bases, only the offsets are read, unless the model has `BASE_PLANES`.
    """
    size = reads.bases.offsets[len(reads.bases.offsets) - 1]
    lanes, arena = planes_in(arena, tables.planes, size)
    fill_planes(reads.bases, tables.planes, lanes, arena)
    return decode_run(tables.lanes, stream, lanes, size, reads.qualities, arena)
