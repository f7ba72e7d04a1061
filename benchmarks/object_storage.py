"""Measures `fqfs cat` from object storage against the same archive on the disk.

    python benchmarks/object_storage.py
    python benchmarks/object_storage.py --delay 100 my.fqfs

With no archive, it generates one of about 40 MB in TMPDIR. The store is a server on 127.0.0.1 that waits
before each answer. It is not moto, which copies the whole object for each range, on the same cores.
"""

import argparse
import email.utils
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fqfs
from comparison import runs


class OneObject(BaseHTTPRequestHandler):
    """Answers every HEAD and every ranged GET with the server's archive."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def begin(self, status, length, **headers):
        time.sleep(self.server.delay)
        self.server.sent.append(length * (self.command == "GET"))
        self.send_response(status)
        headers |= {
            "Content-Length": length,
            "ETag": '"1"',
            "Last-Modified": email.utils.formatdate(0, usegmt=True),
        }
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def do_HEAD(self):
        self.begin(200, self.server.archive.stat().st_size)

    def do_GET(self):
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        size = self.server.archive.stat().st_size
        self.begin(206, last + 1 - first, **{"Content-Range": f"bytes {first}-{last}/{size}"})
        with self.server.archive.open("rb") as file:
            self.connection.sendfile(file, first, last + 1 - first)

    def log_message(self, *_):
        pass


def generated(folder, pairs):
    runs.generate(files := [Path(folder, f"run_R{mate}.fastq") for mate in (1, 2)], pairs)
    return fqfs.compress(files)[0]


def seconds_of_cat(archive, flags, env):
    began = time.perf_counter()
    command = [sys.executable, "-m", "fqfs", "cat", archive, *flags]
    subprocess.run(command, stdout=subprocess.DEVNULL, env=env, check=True)
    return time.perf_counter() - began


def measure(archive, delay, repeats):
    server = ThreadingHTTPServer(("127.0.0.1", 0), OneObject)
    server.archive, server.delay, server.sent = archive, delay / 1000, []
    threading.Thread(target=server.serve_forever, daemon=True).start()
    env = {name: value for name, value in os.environ.items() if not name.upper().startswith("AWS_")}
    env |= {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "key", "no_proxy": "127.0.0.1"}
    env["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.server_port}"
    size, member = archive.stat().st_size, fqfs.info(archive)["members"][0]
    middle = member["records"] // 2
    cases = {
        "all of it": [],
        "1,000 reads": ["--member", member["name"], "--records", f"{middle}:{middle + 1000}"],
    }
    print(f"{size / 1e6:.1f} MB, {delay:g} ms a request, the median of {repeats} runs in turn\n")
    print("| cat | Disk | Store | Ratio | Requests | Fetched |\n|---|---|---|---|---|---|")
    for name, flags in cases.items():
        seconds_of_cat(archive, flags, env)
        server.sent.clear()
        places = (archive, "s3://bucket/run.fqfs")
        pairs = [[seconds_of_cat(place, flags, env) for place in places] for _ in range(repeats)]
        disk, store = map(statistics.median, zip(*pairs, strict=True))
        fetched = f"{len(server.sent) / repeats:.0f} | {sum(server.sent) / repeats / size:.1%}"
        print(f"| {name} | {disk:.2f} s | {store:.2f} s | {store / disk:.2f} | {fetched} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("archive", nargs="?", type=Path)
    parser.add_argument("--delay", type=float, default=30, help="milliseconds before each answer")
    parser.add_argument("--pairs", type=int, default=1_600_000, help="of the generated run")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure(arguments.archive or generated(folder, arguments.pairs), arguments.delay, arguments.runs)


if __name__ == "__main__":
    main()
