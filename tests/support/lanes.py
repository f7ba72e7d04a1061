"""Files as Illumina's software and MinKNOW name them."""

from support.reads import records_of

BATCH = "FAW08986_pass_barcode01_0213c340_7f49cdd3"


def lane_name(lane, mate=1, sample="liver_S1", suffix=".fastq"):
    return f"{sample}_L{lane:03}_R{mate}_001{suffix}"


def batch_name(number, suffix=".fastq"):
    return f"{BATCH}_{number}{suffix}"


def parts_of(text, count):
    records = records_of(text)
    cuts = [len(records) * part // count for part in range(count + 1)]
    return [b"".join(records[cuts[part] : cuts[part + 1]]) for part in range(count)]


def lanes_of(mates, count, **naming):
    """Return the text of each file, by name and in a bundle's order."""
    lanes = zip(*(parts_of(text, count) for text in mates), strict=True)
    return {
        lane_name(lane, mate, **naming): text
        for lane, texts in enumerate(lanes, 1)
        for mate, text in enumerate(texts, 1)
    }


def batches_of(text, count, **naming):
    return {batch_name(number, **naming): part for number, part in enumerate(parts_of(text, count))}


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in files]
