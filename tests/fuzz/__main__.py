"""The long run. See `scripts/fuzz --help`."""

import argparse
import faulthandler
import logging
import shutil
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

from fqfs.jit import loader
from fuzz.harness import MOST_SECONDS, TARGETS, run_case, write_case
from support.parts import ROOT

_HANG = 5 * MOST_SECONDS


def _arguments():
    parser = argparse.ArgumentParser("scripts/fuzz", description="Fuzz the parsers, with bounds checks on.")
    parser.add_argument("seconds", nargs="?", type=float, default=600, help="default: 600")
    parser.add_argument("seed", nargs="?", type=int, default=time.time_ns() % 10**6, help="default: any")
    parser.add_argument("--target", action="append", choices=TARGETS, metavar="NAME", help=", ".join(TARGETS))
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run a saved input of one --target")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "fuzz", help="for failing inputs")
    arguments = parser.parse_args()
    if arguments.replay and len(arguments.target or ()) != 1:
        parser.error("--replay needs one --target")
    return arguments


def _replay(name, saved, work):
    work.mkdir(parents=True, exist_ok=True)
    print("accepted" if run_case(name, Path(shutil.copy(saved, work / "input"))) else "refused")
    return 0


def _fuzz(names, seconds, seed, work):
    """Give each target an equal share of the time. Return how many different faults there were."""
    spent, cases, accepted, faults = Counter(), Counter(), Counter(), set()
    print(f"Seed {seed}. After a crash or a hang, the input is left in {work}/TARGET.", flush=True)
    while spent.total() < seconds:
        name, started = min(names, key=spent.__getitem__), time.monotonic()
        path = write_case(name, seed, cases[name], work / name)
        faulthandler.dump_traceback_later(_HANG, exit=True)
        try:
            accepted[name] += run_case(name, path)
        except Exception as error:
            place = (type(error), *traceback.extract_tb(error.__traceback__)[-1][:2])
            if place not in faults:
                faults.add(place)
                saved = shutil.copy(path, work.parent / f"{name}-{seed}-{cases[name]}")
                traceback.print_exc(limit=-6)
                print(f"To replay it: scripts/fuzz --target {name} --replay {saved}\n", flush=True)
        faulthandler.cancel_dump_traceback_later()
        shutil.rmtree(path.parent)
        cases[name] += 1
        spent[name] += time.monotonic() - started
    for name in names:
        print(f"{name:18}{cases[name]:10,} cases{accepted[name]:10,} accepted")
    return len(faults)


def main():
    arguments = _arguments()
    loader.load_all()
    logging.disable(logging.WARNING)
    faulthandler.enable()
    names, work = arguments.target or list(TARGETS), arguments.output / f"running-{arguments.seed}"
    if arguments.replay:
        faults = _replay(names[0], arguments.replay, work)
    else:
        faults = _fuzz(names, arguments.seconds, arguments.seed, work)
    shutil.rmtree(work, ignore_errors=True)
    sys.exit(f"Faults: {faults}" if faults else 0)


main()
