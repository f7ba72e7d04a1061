"""The measurements as Markdown. A speed is in megabytes (10^6) of FASTQ text a second."""

from comparison.inside import speed_up

_CORES = (2, 8, 32, 128)
_SMALLEST_SHARE = 0.01  # of a stage that gets a row of its own


def _table(title, note, header, rows):
    print(f"\n## {title}\n\n{note}\n")
    for row in (header, ["---", *["---:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _speed(bytes_a_second):
    return f"{bytes_a_second / 1e6:,.{0 if bytes_a_second >= 1e8 else 1}f}"


def _milliseconds(seconds):
    return "-" if seconds is None else f"{seconds * 1000:,.1f}"


def compressors(results, text_bytes):
    _table(
        "Size, speed and memory",
        "Whole commands from file to file, with start-up, each held to as many cores as threads. "
        "Exact means that every byte came back.",
        ["Tool", "Threads", "Bytes", "Ratio", "Pack MB/s", "Unpack MB/s", "Pack MiB", "Unpack MiB", "Exact"],
        (
            [
                *(result.tool, result.threads, f"{result.size:,}", f"{text_bytes / result.size:.2f}"),
                *(_speed(text_bytes / cost.seconds) for cost in (result.pack, result.unpack)),
                *(cost.peak_bytes >> 20 for cost in (result.pack, result.unpack)),
                "yes" if result.is_exact else "no",
            ]
            for result in results
        ),
    )


def mounts(results):
    _table(
        "The mount",
        "One reader on a new mount. A seek reads 4 KiB at a random place not read before. At `max`, most "
        "later seeks find their superblock decoded, so the first is the one to go by.",
        ["Level", "Threads", "Read MB/s", "First seek, ms", "Later seeks, median ms"],
        (
            [*key, _speed(speed), _milliseconds(first), _milliseconds(later)]
            for key, (speed, first, later) in results.items()
        ),
    )


def limits(speeds):
    rows = ([name, _speed(speed)] for name, speed in speeds.items())
    _table("Limits", "One thread, on the same text.", ["Limit", "MB/s"], rows)


def stages(title, seconds, text_bytes, limit_speeds):
    total = seconds.total()
    large = [(name, spent) for name, spent in seconds.most_common() if spent >= total * _SMALLEST_SHARE]
    rest = [("other kernels", total - sum(spent for _, spent in large))] * (len(large) < len(seconds))
    _table(
        f"Stages of {title}",
        "CPU time in one thread, by kernel module, and as a multiple of each limit's time on the text. "
        "Outside kernels are Python, numpy, hashing, zstd and system calls.",
        ["Stage", "ms", "Share", "MB/s", *(f"x {name}" for name in limit_speeds)],
        (
            [
                *(name, _milliseconds(spent), f"{spent / total:.0%}", _speed(text_bytes / spent)),
                *(f"{spent * speed / text_bytes:,.2f}" for speed in limit_speeds.values()),
            ]
            for name, spent in [*large, *rest, ("all", total)]
        ),
    )


def serial_shares(shares):
    _table(
        "Serial share, and projected speed-up",
        "The share is the main thread's part of the CPU time with two workers, without start-up. The "
        "speed-ups are a projection by Amdahl's law. It leaves out that the main thread overlaps with the "
        "workers, that workers wait for the GIL, and the limits of `--memory`, the disk and a small input.",
        ["Command", "Level", "Serial share", *(f"{cores} cores" for cores in _CORES)],
        (
            [*key, f"{share:.1%}", *(f"{speed_up(share, cores):.1f}" for cores in _CORES)]
            for key, share in shares.items()
        ),
    )
