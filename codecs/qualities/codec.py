"""One member's qualities, by the smaller of the coders that the effort allows."""

from collections.abc import Sequence

from fqfs.codecs.coded import Coded, Effort
from fqfs.codecs.entropy.alphabet import Alphabet
from fqfs.codecs.ids import Codec
from fqfs.codecs.qualities.mixed import mix_qualities
from fqfs.codecs.qualities.static import CodedQualities, QualityPlanner, Reads, encode_static

_BASES_SAVE_AT_MOST = 12  # one part in this many of the qualities, and less where a symbol holds several


def encode_qualities(
    blocks: Sequence[Reads],
    mate: Reads,
    bases_price: int,
    effort: Effort,
    planner: QualityPlanner | None = None,
) -> tuple[dict[Codec, Coded], bool]:
    """Code a superblock's qualities, and say whether that used the bases.

    Bases and qualities each help to predict the other, but only one can be decoded first. `bases_price`
    is the bits that the bases lose if it is they. `mate` is the mate's one block, for context mixing.
    An earlier superblock's `planner` spares the growing of trees, if it suits.
    """
    alphabet = Alphabet.of((block.qualities, block.bases.size) for block in blocks)
    if not (planner and planner.suits(blocks, alphabet)):
        planner = QualityPlanner(blocks, effort)
    plan = planner.plan(alphabet, with_bases=False)
    least_saving = max(bases_price, plan.bits // effort.least_share)
    if least_saving * _BASES_SAVE_AT_MOST * alphabet.group < plan.bits:
        rival = planner.plan(alphabet, with_bases=True)
        plan = rival if plan.bits - rival.bits > least_saving else plan
    options = {Codec.QUALITIES: CodedQualities(encode_static(blocks, plan, effort), plan.uses_bases)}
    if effort.mixes and (mixed := mix_qualities(blocks[0], mate, alphabet, bases_price)):
        options[Codec.MIXED_QUALITIES] = mixed
    best = min(
        options, key=lambda codec: 8 * options[codec].coded.size + bases_price * options[codec].uses_bases
    )
    return {best: options[best].coded}, options[best].uses_bases
