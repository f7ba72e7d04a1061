from dataclasses import replace
from pathlib import Path

import pytest

from fqfs import UsageError
from fqfs.daemon.config import Config, Originals, Request, Watch, flags_of
from fqfs.daemon.units import example_config
from fqfs.daemon.yamlfile import parse_duration
from fqfs.options import Level, parse_memory

START = "archive_dir: /srv/a\nwatch:\n  - path: /srv/w\n"


@pytest.fixture
def load(tmp_path):
    def load(text, **request):
        (tmp_path / "c.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return Request(tmp_path / "c.yaml", **request).load()

    return load


def test_the_example_shows_the_defaults_but_for_what_suits_a_server(load):
    watch = Watch(Path("/srv/sequencers/novaseq"), "novaseq")
    assert load(example_config()) == Config(
        Path("/srv/fqfs/archive"), (watch,), bundle=True, jobs=None, memory=parse_memory("auto")
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", " \t\r"])
def test_every_unicode_encoding_and_line_end_reads_the_same(load, encoding, line_end):
    text = START + "    name: Kärnten\nexact_gzip: No\noriginals: Link\nmetrics: '[::1]:9464'\nthreads: 3\n"
    plain = Config(Path("/srv/a"), (Watch(Path("/srv/w"), "Kärnten"),))
    wanted = replace(plain, exact_gzip=False, originals=Originals.LINK, metrics=("::1", 9464), threads=3)
    assert load(text.replace("\n", line_end).encode(encoding)) == wanted


@pytest.mark.parametrize("name", ["007", "no", "2024-01-02", "1e3"])
def test_a_name_stays_as_written(load, name):
    assert load(f"{START}    name: {name}\n").watch[0].name == name


@pytest.mark.parametrize(
    ("written", "seconds"),
    [("300", 300), ("0.5", 0.5), ("5m", 300), ("12 hours", 43_200), ("7d", 604_800), ("2s", 2)],
)
def test_durations(written, seconds):
    assert parse_duration(written) == seconds


@pytest.mark.parametrize("written", ["-1", "5ms", "1M", "1,5", "nan", "1:30", "3 months", "5ss", ""])
def test_a_doubtful_duration_is_refused(written):
    with pytest.raises(UsageError, match="is not a time"):
        parse_duration(written)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("quiet-period: 5\n", "line 4: 'quiet-period' is not a setting here. Did you mean 'quiet_period'?"),
        ("    marker: [a]\n", "line 4: 'marker' is not a setting here. Did you mean 'markers'?"),
        ("\nexact_gzip: maybe\n", "line 5: exact_gzip: 'maybe' is neither true nor false"),
        (
            "originals: remove\n",
            "line 4: originals: 'remove' is not a choice. Use one of: keep, link, delete.",
        ),
        ("level: [fast]\n", "line 4: level: one value is expected"),
        ("    include: a.fq\n", "line 4: include: a list is expected"),
        ("    include: [*.fq]\n", "put patterns in quotes"),
        ("    include: [\u201ca.fq\u201d]\n", "curly quotes"),
        ("    markers: [../done]\n", "line 4: markers: '../done' is not a path within a run"),
        ("    name: ../up\n", "line 4: name: '../up' cannot name a folder"),
        ("threads: 0\n", "line 4: threads: 0 is not a number of threads"),
        ("memory: 2\n", "line 4: memory: a memory ceiling of 2 is too low"),
        ("scan_interval: 0\n", "line 4: scan_interval: it cannot be 0"),
        ("metrics: 9464\n", "line 4: metrics: '9464' is not an address and a port"),
        ("level: max\nlevel: fast\n", "line 5: 'level' is set twice"),
        ("level:\xa0max\nthreads: 2\n", "line 4: it has a no-break space"),
        ("\tlevel: max\n", "line 4: "),
        ("  - name: b\n", "line 4: this entry has no 'path'"),
        ("  - path: /srv/x\n", "line 3: several folders are watched, so /srv/w needs a name"),
        ("    name: a\n  - {path: /srv/w/x, name: b}\n", "line 5: the watched /srv/w/x and /srv/w overlap"),
        ("    name: a\n  - {path: /srv/x, name: a}\n", "line 5: /srv/x and /srv/w are both named 'a'"),
        (
            "    name: a\n  - {path: /srv, name: b}\n",
            "line 5: the archive folder /srv/a is inside the watched /srv",
        ),
        (
            "    name: a\n  - {path: /srv/a/x, name: b}\n",
            "line 5: the watched /srv/a/x is inside the archive",
        ),
        ("# caf\udce9\n", "line 4: this is not Unicode text"),
    ],
)
def test_a_mistake_names_its_line_and_the_fix(load, more, words):
    with pytest.raises(UsageError) as raised:
        load((START + more).encode(errors="surrogateescape"))
    assert words in str(raised.value)
    assert "c.yaml: line " in str(raised.value)


def test_a_link_does_not_hide_an_archive_folder_inside_the_watched_one(tmp_path):
    (tmp_path / "w/a").mkdir(parents=True)
    (tmp_path / "link").symlink_to("w/a")
    with pytest.raises(UsageError, match="is inside the watched"):
        Request(None, [tmp_path / "w"], flags={"archive_dir": tmp_path / "link"}).load()


def test_flags_override_the_file(load):
    text = START + "    markers: [done]\nlevel: max\nquiet_period: 9\nthreads: 4\n"
    flags = flags_of(Path("/b"), Level.FAST, None, "1G", "0")
    config = load(text, folders=[Path("/srv/w")], reference=Path("/g.fa"), flags=flags)
    watch = Watch(Path("/srv/w"), markers=("done",), reference=Path("/g.fa"))
    assert config == Config(Path("/b"), (watch,), quiet_period=0, level=Level.FAST, threads=4, memory=1 << 30)


def test_several_folders_on_the_command_line_are_named_after_themselves(load):
    assert [watch.name for watch in load(START, folders=[Path("/x/a"), Path("/x/b")]).watch] == ["a", "b"]


def test_entries_can_share_settings(load):
    text = (
        "archive_dir: /a\nwatch:\n- &x {path: /x, name: x, markers: [done]}\n- {<<: *x, path: /y, name: y}\n"
    )
    assert load(text).watch[1] == Watch(Path("/y"), "y", markers=("done",))
