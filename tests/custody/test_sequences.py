"""Whatever people do, every file that fqfs removed stays readable, whole, by the same users, or is reported.

Beside each file lies a witness with the same access, which no one removes. The kernel says who can read that.
"""

import contextlib
import gzip
import itertools
import os
import shutil
from dataclasses import dataclass

import xxhash
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import fqfs
from support.mounting import eventually, mounted
from support.users import CUSTOMER, GROUP, need_root, open_folder, readers, setfacl
from support.watching import Site, Stepper, gz, reads

FOLDERS = st.sampled_from(["a", "a/fastq", "a/fastq.v1", "b"])
PICK = st.integers(0, 99)
MATES = st.sampled_from([("R1", "R2"), ("R1", "R2", "I1"), ("R1",), ("R2",)])


@dataclass
class Delivered:
    name: str
    data: bytes
    witness: str


class Facility(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        need_root()
        self.stack, self.numbers = contextlib.ExitStack(), itertools.count()
        self.site = Site(self.stack.enter_context(open_folder()))
        self.settings = {"originals": "link", "retire_after": 0, "level": "fast"}
        self.files, self.is_always_exact, self.has_lost, self.is_settled = {}, True, False, True
        self.daemon = Stepper(self.site, **self.settings)
        options = ["--threads", 1, "-o", "allow_other"]
        self.stack.enter_context(mounted(self.site.archives, self.site.mountpoint, *options))

    def teardown(self):
        with self.stack:
            self.settle()
            self.check()

    def visible(self, pattern):
        paths = self.site.sources.rglob(pattern)
        return sorted(path for path in paths if "/." not in str(path))

    def pick(self, number, paths):
        return paths[number % len(paths) :][:1] if paths else []

    def originals(self):
        return [path for path in self.visible("*.gz") if not path.is_symlink()]

    def witness_of(self, delivered):
        (path,) = self.site.sources.rglob(delivered.witness)
        return path

    def adopt(self, path):
        delivered = Delivered(path.name, path.read_bytes(), f"witness-{next(self.numbers)}")
        if self.files.setdefault(xxhash.xxh3_128_hexdigest(delivered.data), delivered) is delivered:
            os.chown(shutil.copy2(path, path.with_name(delivered.witness)), -1, path.stat().st_gid)
        self.is_settled = False

    @initialize()
    def start(self):
        self.demultiplex("a/fastq", ("R1", "R2"), True)

    @rule(folder=FOLDERS, mates=MATES, then_settle=st.booleans())
    def demultiplex(self, folder, mates, then_settle):
        tag = b"@run%d" % next(self.numbers)
        for seed, mate in enumerate(mates):
            self.adopt(self.site.put(f"{folder}/s_{mate}.fq.gz", gz(reads(4, seed).replace(b"@SIM", tag))))
        if then_settle:
            self.settle()

    @rule()
    def settle(self):
        self.daemon.settle()
        self.is_settled = True

    @rule(old=PICK, new=FOLDERS)
    def rename(self, old, new):
        for folder in self.pick(old, [path for path in self.visible("*") if path.is_dir()]):
            target = self.site.sources / new
            if not target.exists() and target.parent.is_dir() and not target.is_relative_to(folder):
                folder.rename(target)
                self.is_settled = False

    @rule(number=PICK)
    def remove_folder(self, number):
        self.settle()  # or else no one could know its last access
        for folder in self.pick(number, [path for path in self.visible("*") if path.is_dir()]):
            for path in list(folder.rglob("*.gz")):
                path.unlink()
            folder.rename(folder.with_name(f".removed-{next(self.numbers)}"))
            self.is_settled = False

    @rule(number=PICK)
    def touch(self, number):
        for path in self.pick(number, self.originals()):
            os.utime(path)

    @rule(
        number=PICK,
        mode=st.sampled_from([0o700, 0o750, 0o755]),
        with_acl=st.booleans(),
        of_file=st.booleans(),
    )
    def chmod(self, number, mode, with_acl, of_file):
        folders = [self.site.sources, *(path for path in self.visible("*") if path.is_dir())]
        for chosen in self.pick(number, self.originals() if of_file else folders):
            digest = of_file and xxhash.xxh3_128_hexdigest(chosen.read_bytes())
            for path in [chosen, self.witness_of(self.files[digest])] if of_file else [chosen]:
                os.chown(path, -1, GROUP)
                path.chmod(mode)
                if with_acl:
                    setfacl(path, f"u:{CUSTOMER}:rx")
        self.settle()

    @precondition(lambda self: self.site.audit() and not self.has_lost)
    @rule(number=PICK)
    def restore(self, number):
        self.settle()
        (line,) = self.pick(number, self.site.audit())
        if "/." not in str(self.witness_of(self.files[line["digest"]])):
            for path in fqfs.restore(self.target_of(line), archive_dir=self.site.archives, force=True):
                self.adopt(path)

    @rule(number=PICK)
    def repack(self, number):
        for archive in self.pick(number, sorted(self.site.archives.rglob("*.fqfs"))):
            fqfs.repack(archive, level="fast", threads=1)

    @rule(
        originals=st.sampled_from(["keep", "link", "delete"]),
        exact_gzip=st.sampled_from([True, True, False]),
        name=st.sampled_from([None, None, "novaseq"]),
    )
    def restart_with(self, originals, exact_gzip, name):
        self.is_always_exact &= exact_gzip
        self.settings |= {"originals": originals, "exact_gzip": exact_gzip, "entry": {"name": name}}
        self.daemon, self.is_settled = Stepper(self.site, **self.settings), False

    @rule(is_share=st.booleans())
    def unmount_for_a_while(self, is_share):
        folder = self.site.sources if is_share else self.site.archives
        away = folder.rename(self.site.root / "away")
        folder.mkdir()
        assert self.daemon.flush().problems() and not any(folder.iterdir())
        away.replace(folder)

    @rule(syncs=st.integers(0, 40))
    def kill(self, syncs):
        """The daemon dies at one of its syncs, with no chance to tidy up."""
        self.demultiplex("b", ("R1", "R2"), False)
        if not (child := os.fork()):
            left = itertools.count(syncs, -1)
            os.fsync = lambda _: next(left) or os._exit(0)
            try:
                self.daemon.settle()
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        self.daemon = Stepper(self.site, **self.settings)
        self.settle()

    @precondition(lambda self: len(self.site.audit()) > 5)
    @rule(number=PICK)
    def lose_an_archive(self, number):
        for archive in self.pick(number, sorted(self.site.archives.rglob("*.fqfs"))):
            archive.unlink()
            self.has_lost = True

    def target_of(self, line):
        return self.site.mountpoint / ".retired" / line["id"] / self.files[line["digest"]].name

    def is_whole(self, path, delivered):
        data = path.read_bytes()
        return (
            data == delivered.data
            if self.is_always_exact
            else gzip.decompress(data) == gzip.decompress(delivered.data)
        )

    @invariant()
    def check(self):
        problems = self.site.status()["problems"]
        assert not [one for one in problems if one["kind"] not in ("superseded", "lost")]
        lost = [one["path"] for one in problems if one["kind"] == "lost"]
        assert self.has_lost or not lost
        present = {path.read_bytes() for path in self.originals()}
        for line in {line["id"]: line for line in self.site.audit()}.values():
            delivered, target = self.files[line["digest"]], self.target_of(line)
            if delivered.data not in present and not any(path.endswith(delivered.name) for path in lost):
                eventually(lambda t=target, d=delivered: self.is_sound(t, d), seconds=10)
        for link in set(self.visible("*.gz")) - set(self.originals()):
            assert link.readlink() in map(self.target_of, self.site.audit())

    def is_sound(self, target, delivered):
        """The kernel trusts what it was told for a second."""
        with contextlib.suppress(FileNotFoundError):
            assert self.is_whole(target, delivered)
            return not self.is_settled or readers(target) == readers(self.witness_of(delivered))


TestFacility = Facility.TestCase
TestFacility.settings = settings(
    max_examples=int(os.environ.get("FQFS_TEST_SEQUENCES", 8)),
    stateful_step_count=25,
    phases=[Phase.generate],
)
