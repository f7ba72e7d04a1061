"""Generates a small paired Illumina run, for the demo, the benchmarks and the tests."""

import numpy as np

from fqfs.jit import U8

LETTERS = np.frombuffer(b"ACGT", np.uint8)
_QUALITIES = np.frombuffer(b"F:,#", np.uint8)
_QUALITY_SHARES = (0.93, 0.04, 0.029, 0.001)
_ERROR_RATES = np.array([0.0002, 0.003, 0.08, 0.0])
_SHORTEST_INSERT, _INSERT_SPREAD = 20, 300  # beyond one read's length


def genome(length: int, seed: int = 0) -> U8:
    """Return random bases as codes from 0 to 3."""
    return np.random.default_rng([seed, 0]).integers(0, 4, length, np.uint8)


def fasta(codes: U8, name: str = "sample") -> bytes:
    text = LETTERS[codes].tobytes()
    return f">{name}\n".encode() + b"".join(text[at : at + 70] + b"\n" for at in range(0, len(text), 70))


def paired_run(codes: U8, pairs: int, length: int = 150, seed: int = 0) -> tuple[bytes, bytes]:
    """Return the text of R1 and R2: reads of a genome, with errors that follow four-level qualities."""
    random = np.random.default_rng([seed, 1])
    inserts = length + _SHORTEST_INSERT + random.integers(0, _INSERT_SPREAD, pairs)
    starts, flipped = random.integers(0, len(codes) - inserts), random.random(pairs) < 0.5
    forward = codes[starts[:, None] + np.arange(length)]
    backward = 3 - codes[(starts + inserts - 1)[:, None] - np.arange(length)]
    columns = (1000 + 9 * random.integers(1, 400, (-(-pairs // 8), 8)).cumsum(1)).ravel().tolist()
    texts = []
    for mate in (1, 2):
        reads = np.where((flipped == (mate == 2))[:, None], forward, backward)
        levels = random.choice(len(_QUALITIES), reads.shape, p=_QUALITY_SHARES)
        errors = (random.random(reads.shape) < _ERROR_RATES[levels]) * random.integers(1, 4, reads.shape)
        letters = np.where(levels == len(_QUALITIES) - 1, np.uint8(ord("N")), LETTERS[(reads + errors) % 4])
        texts.append(
            b"".join(
                b"@SIM:7:FLOWCELL:1:%d:%d:%d %d:N:0:ACGTACGT\n%b\n+\n%b\n"
                % (
                    1101 + seed + index // 16_000,
                    columns[index],
                    1000 + index // 8 % 2000 * 16,
                    mate,
                    bases.tobytes(),
                    qualities.tobytes(),
                )
                for index, (bases, qualities) in enumerate(zip(letters, _QUALITIES[levels], strict=True))
            )
        )
    return texts[0], texts[1]
