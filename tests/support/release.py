"""The release that wrote format 1, taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile

from support.parts import ROOT, missing, tool

FORMAT_1 = "e2877bb"


class Release:
    def __init__(self, folder):
        done = subprocess.run(
            [tool("git"), "-C", ROOT, "archive", FORMAT_1], capture_output=True, check=False
        )
        if done.returncode:
            missing(f"the commit {FORMAT_1}")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
            files.extractall(folder, filter="data")
        for package in ("codecs", "daemon", "etc", "fusefs", "systemd"):  # as an install lays them out
            (folder / package).rename(folder / "fqfs" / package)
        self.command, self.env = [sys.executable, "-P", "-m", "fqfs"], {"PYTHONPATH": str(folder)}
        self.run("warmup")

    def run(self, *arguments, status=0):
        command = [*self.command, *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True, check=False)
        assert done.returncode == status, done.stderr
        return done
