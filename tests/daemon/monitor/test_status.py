"""What people are told: the status, the dry run, a file's story, the page and the metrics."""

import json
import os
import re
import subprocess
import time

import pytest
import yaml
from prometheus_client import CollectorRegistry, generate_latest

from fqfs.daemon.monitor.metrics import Metrics
from support.mounting import eventually
from support.parts import ROOT, fqfs, tool
from support.watching import DELETE, Stepper, append, gz, reads

TEXT = reads(50)


def once(site, entry=(), status=0, **settings):
    site.configure(entry, quiet_period=0, **settings)
    return fqfs("watch", "--config", site.config, "--once", status=status).stderr.decode()


def snapshot(folder):
    return {path: path.lstat().st_ctime_ns for path in folder.rglob("*")}


def test_the_log_and_the_status_say_that_deletion_is_on_and_a_short_delay_is_only_a_warning(site):
    site.put("run/s.fq", TEXT)
    log = once(site, originals="delete", retire_after=7)
    assert "deletion is on: each original is deleted 7 seconds after" in log and "write 7d" in log
    shown = fqfs("status", "--archive-dir", site.archives).stdout.decode()
    assert "deletion is on" in shown and "1 due from" in shown and "saved" not in shown
    assert "write 7d" not in once(site, originals="delete", retire_after="1h")


def test_a_dry_run_lists_what_would_go_and_when_and_changes_nothing(site):
    for name in ("old/a.fq", "held/deep/b.fq"):
        site.put(name, TEXT)
    Stepper(site).settle()
    os.utime(site.archives / "old/a.fqfs", (time.time() - 8 * 86_400,) * 2)
    site.put("new/c\x1b.fq", TEXT)
    site.put("held/.fqfs-hold", b"")
    site.configure(originals="delete")
    before = snapshot(site.root)
    held, new, old, total = fqfs("watch", "--config", site.config, "--dry-run").stdout.decode().splitlines()
    assert snapshot(site.root) == before
    assert held.startswith(f"keep     {site.sources}/held/deep/b.fq: ") and ".fqfs-hold" in held
    week = time.strftime("%Y-%m-%d", time.localtime(time.time() + 7 * 86_400))
    assert re.fullmatch(rf"delete .*/c\\x1b.fq: on {week[:4]}.* at the earliest: it awaits its archive", new)
    assert (old, total[:20]) == (f"delete   {site.sources}/old/a.fq: now", "in all   2 originals")


def test_a_hold_keeps_all_below_it_until_it_is_removed(site):
    paths = [site.put(name, TEXT) for name in ("held/deep/a.fq", "free/b.fq")]
    hold, daemon = site.put("held/.fqfs-hold", b""), Stepper(site, **DELETE).settle()
    assert [path.exists() for path in paths] == [True, False] and daemon.problems() == []
    assert [run["held"] for run in daemon.status()["runs"]] == [False, True]
    hold.unlink()
    daemon.flush().flush()
    assert not paths[0].exists()


def test_each_watched_folder_may_have_its_own_settings(site):
    paths = [site.put(f"{name}/s.fq.gz", gz(TEXT)) for name in "abc"]
    overrides = [{}, {"originals": "keep", "exact_gzip": False}, {"retire_after": "7d"}]
    watch = [
        {"path": f"sequencer/{name}", "name": name} | own for name, own in zip("abc", overrides, strict=True)
    ]
    status = Stepper(site, watch=watch, **DELETE).settle().status()
    assert [path.exists() for path in paths] == [False, True, True]
    assert [(run["exact_gzip_bytes"] > 0, run["due_files"]) for run in status["runs"]] == [
        (True, 0),
        (False, 0),
        (True, 1),
    ]


def test_side_files_are_copied_and_an_edit_loses_no_earlier_text(site):
    site.put("run/s.fq", TEXT)
    sums, daemon = (
        site.put("run/md5sums.txt", b"first\n"),
        Stepper(site, also_copy=["*md5*"], **DELETE).settle(),
    )
    append(sums, b"more\n")
    daemon.settle()
    site.put("run/md5sums.txt", b"second\n").chmod(0o600)
    daemon.settle()
    copy = site.archives / "run/md5sums.txt"
    assert (sums.exists(), copy.read_bytes(), copy.stat().st_mode & 0o777) == (True, b"second\n", 0o600)
    assert [path.read_bytes() for path in site.archives.glob(".fqfs-aside/run/*")] == [b"first\nmore\n"]
    assert site.status()["problems"] == []


def test_a_marker_that_never_comes_is_a_problem_but_a_copy_under_way_is_none(site):
    site.put("run/lane1/s.fq", TEXT)
    daemon = Stepper(site, {"markers": ["CopyComplete.txt"]}).flush()
    assert daemon.problems() == []
    append(site.sources / "run/lane2/s.fq", TEXT)
    assert daemon.settle().problems() == []
    (problem,) = daemon.run(86_400).problems()
    assert problem.startswith("run: ") and "CopyComplete.txt" in problem
    site.put("run/CopyComplete.txt", b"")
    assert daemon.settle().problems() == []


@pytest.mark.parametrize(
    "entry", [{"exclude": ["run"]}, {"name": "new"}, {"path": "elsewhere", "name": "new"}]
)
def test_no_change_of_settings_hides_a_run(site, entry):
    site.put("run/a.fq", TEXT)
    Stepper(site, **DELETE).settle()
    site.put("run/b.fq", reads(9))
    Stepper(site).settle()
    (site.root / "elsewhere").mkdir()
    once(site, entry)
    (run,) = site.status()["runs"]
    assert (run["files"]["retired"], sum(run["files"].values()), len(site.shown())) == (1, 2, 2)
    assert run["saved_bytes"] > 0


def test_a_running_daemon_notices_a_lost_archive(site):
    site.put("run/a.fq", TEXT)
    with site.watched(**DELETE):
        eventually(lambda: site.count("retired") == 1)
        (site.archives / "run/a.fqfs").unlink()
        eventually(lambda: "fqfs removed this original" in site.log())
        report = site.archives / ".fqfs-state/status.json"  # which is all that other users may read
        eventually(lambda: b'"kind": "lost"' in report.read_bytes())


def test_status_tells_one_files_story(site):
    site.put("run/a.fq", TEXT)
    daemon = Stepper(site, **DELETE).settle()
    fqfs("restore", site.sources / "run/a.fq", "--config", site.config)
    (site.sources / "run").rename(site.sources / "new")
    daemon.settle()
    (file,) = json.loads(fqfs("status", site.sources / "run/a.fq", "--json", "--config", site.config).stdout)[
        "files"
    ]
    assert (file["path"], file["state"], file["only_copy"]) == (
        str(site.sources / "new/a.fq"),
        "retired",
        True,
    )
    told = [event["event"] for event in file["events"]]
    assert [event for event in told if event in ("archived", "retired", "restored", "moved")] == [
        "archived",
        "retired",
        "restored",
        "moved",
        "retired",
    ]
    waiting = site.put("new/b.fq", TEXT)
    assert b"not archived yet" in fqfs("status", waiting, "--config", site.config, status=1).stdout


def test_the_page_stands_alone_and_names_stay_text_in_a_browser(site, tmp_path):
    name = "<img src=x onerror=document.title='run'>&amp;\x1b"
    site.put(f"{name}/a.fq", TEXT)
    Stepper(site, **DELETE).settle()
    site.put("next/b.fq", TEXT)
    site.put(f"next/{name}.fq", b"<html>\n")
    once(site, status=1, originals="delete")
    fqfs("status", "--config", site.config, "--html", page := tmp_path / "status.html", status=1)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = [tool("chromium"), *flags, "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>fqfs status</title>" in shown and "1 problem needs a person" in shown
    assert not re.search(r"<(img|script|link|a|iframe)\b", shown)
    assert shown.count("&lt;img src=x onerror=document.title='run'&gt;&amp;amp;\\x1b") == 2
    assert shown.count("<td>next</td>") == 2 and "<svg" in shown


def test_the_alert_rules_use_metrics_that_exist(site):
    daemon = Stepper(site)
    status = daemon.status() | {
        "custody": [{"path": "", "message": "", "kind": "lost"}],
        "oldest_verification": 0,
    }
    metrics, registry = Metrics(("127.0.0.1", 0), site.archives, lambda: status), CollectorRegistry()
    metrics.stop()
    registry.register(metrics)
    served = generate_latest(registry).decode()
    assert 'fqfs_problems_by_kind{kind="lost"} 1.0' in served and "fqfs_problems 1.0" in served
    (group,) = yaml.safe_load((ROOT / "etc/alerts.yaml").read_text())["groups"]
    expressions = " ".join(rule["expr"] for rule in group["rules"])
    assert all(f"# TYPE {name} " in served for name in re.findall(r"fqfs_\w+", expressions))
    kinds = "|".join(re.findall(r'kind=~?"([^"]*)"', expressions)).split("|")
    assert len(kinds) > 3 and all(f'kind="{kind}"' in served for kind in kinds)
