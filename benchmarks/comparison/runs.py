"""Generates a paired-end run of any size, for a benchmark that was given no files."""

from fqfs.demo import simulate

_GENOME_A_PAIR = 10  # bases, for 30x coverage
_PAIRS_AT_ONCE = 50_000


def generate(files, pairs):
    """Write R1 and R2 to two paths."""
    genome = simulate.genome(max(pairs * _GENOME_A_PAIR, 1000))
    with files[0].open("wb") as first, files[1].open("wb") as second:
        for seed, done in enumerate(range(0, pairs, _PAIRS_AT_ONCE)):
            texts = simulate.paired_run(genome, min(pairs - done, _PAIRS_AT_ONCE), seed=seed)
            first.write(texts[0])
            second.write(texts[1])
