from dataclasses import asdict

import pytest

from fqfs.custody.bookkeeping.opening import begin, consult
from support.watching import DELETE, Stepper, append, reads


@pytest.fixture
def ledger_file(site):
    for name in "abc":
        site.put(f"run/{name}.fq", reads(5))
    Stepper(site, **DELETE).settle()
    return site.archives / ".fqfs-ledger.jsonl"


@pytest.mark.parametrize("tear", [b'{"time": "20', bytes(100), bytes(50) + b'"}\n'])
def test_a_torn_end_is_no_damage_and_costs_no_later_line(site, ledger_file, tear):
    append(ledger_file, tear)
    site.put("run/d.fq", reads(6))
    Stepper(site, **DELETE).settle()
    assert (site.count("retired"), site.status()["problems"]) == (4, [])


def test_a_changed_line_is_reported_and_the_audit_log_stands_in(site, ledger_file):
    ledger_file.write_bytes(ledger_file.read_bytes().replace(b'"archived"', b'"archivex"', 1))
    assert site.has_problem("1 of its lines are damaged") and site.count("retired") == 3
    begin(site.archives, [site.sources], accepting=True)
    assert (site.count("retired"), site.status()["problems"]) == (3, [])


def test_a_ledger_from_a_backup_is_read_afresh(site, ledger_file):
    backup, ledger = ledger_file.read_bytes(), consult(site.archives)
    site.put("run/d.fq", reads(6))
    Stepper(site).settle()
    ledger.refresh()
    assert len(ledger.files) == 4
    ledger_file.write_bytes(backup)
    ledger.refresh()
    assert len(ledger.files) == 3


def test_the_ledger_only_grows_and_not_while_nothing_happens(site, ledger_file):
    before = ledger_file.read_bytes()
    Stepper(site, **DELETE).settle()
    site.status()
    assert ledger_file.read_bytes() == before


def test_a_snapshot_gives_the_same_books_and_hides_no_damage(site, ledger_file, monkeypatch):
    def books():
        ledger = consult(site.archives)
        records = [*ledger.folders.values(), *ledger.files.values()]
        return ledger.revision, list(map(asdict, records)), ledger.findings, ledger.shares, ledger.id

    (site.sources / "run").rename(site.sources / "new")
    Stepper(site).settle()
    lines, *replayed = books()
    monkeypatch.setattr("fqfs.custody.ledger._LINES_A_SNAPSHOT", 1)
    consult(site.archives, to_write=True)
    assert lines > 10 and books() == (0, *replayed)
    ledger_file.write_bytes(ledger_file.read_bytes().replace(b'"retiring"', b'"retirinx"', 1))
    assert site.has_problem("lines are damaged")
