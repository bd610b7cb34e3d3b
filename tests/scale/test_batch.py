"""On a real scheduler with two worker processes, all on loopback."""

import json
import logging
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table

import hiermember as hm
from hiermember._kernels.threads import n_threads
from hiermember._runs.export.tables import export
from hiermember._runs.folder import migrations, store
from hiermember._scale import scoring as applying
from hiermember._scale.batch import cluster
from hiermember._scale.batch import fitting as batches
from hiermember._scale.batch.fitting import batch
from hiermember._scale.batch.manifest import read_manifest
from hiermember._scale.engine import open_engine

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture(scope="module")
def engine():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_NUM_THREADS", "2")
        started = open_engine()
        engine = started.__enter__()
    # Reports would be most of the work. The worker that replaces a killed one draws them.
    engine.client.run(exec, "import hiermember._result as r; r.report_html = lambda run: ''", {})
    engine.client.run(exec, "import hiermember._scale.batch.cluster as c; c.draw_diagram = id", {})
    yield engine
    started.__exit__(None, None, None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clusters")
    for seed in range(4):
        hm.demo_catalogue(members=90, field=300, random_seed=seed).write(folder / f"{seed}.ecsv")
    return folder


def manifest(folder, *rows):
    lines = ["name,catalogue,seeds,method,random_seed", *rows]
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv"


def run(engine, *arguments, **options):
    address = engine.client.scheduler.address
    return batch(*arguments, scheduler=address, progress=False, **options)


@cache
def single_run(folder, seed):
    return hm.fit(folder / f"{seed}.ecsv", "seed", method="em", random_seed=seed, progress=False)


def assert_as_single_run(folder, out, name, seed):
    single = single_run(folder, seed)
    np.testing.assert_array_equal(hm.load(out / name).members["p_em"], single.members["p_em"])


def test_a_local_cluster_shares_the_cores_and_listens_only_on_loopback(engine):
    assert list(engine.client.run(n_threads).values()) == [1, 1]
    processes = psutil.Process(), *map(psutil.Process, engine.client.run(os.getpid).values())
    sockets = [x for process in processes for x in process.net_connections()]
    assert {x.laddr.ip for x in sockets if x.status == "LISTEN"} == {"127.0.0.1"}
    assert 8787 not in {x.laddr.port for x in sockets if x.status == "LISTEN"}


def test_map_keeps_the_order_and_reads_only_a_little_ahead(engine):
    numbers = iter(range(12))
    results = engine.map(partial(pow, exp=2), numbers)
    assert (next(results), next(numbers)) == (0, 4)
    assert list(results) == [x**2 for x in range(1, 12) if x != 4]
    with pytest.raises(ValueError, match="invalid literal"):
        list(engine.map(int, ["1", "x"]))


def test_bad_clusters_stop_nothing_and_a_rerun_skips_what_is_finished(engine, folder, tmp_path):
    good, absent = "Mel 22,0.ecsv,seed,em,0", "=lost,absent.csv,seed,em,"
    table = run(engine, manifest(folder, absent, good, "b,1.ecsv,seed,em,one"), tmp_path)
    assert table["status"].tolist() == ["failed", "fitted", "failed"]
    assert "absent.csv" in table["message"][0] and "whole number" in table["message"][2]
    assert table["members_em"][1] == hm.load(tmp_path / "Mel 22").summary["members"]["em"]
    assert Table.read(tmp_path / "summary.csv")["name"].tolist() == ["'=lost", "Mel 22", "b"]
    assert_as_single_run(folder, tmp_path, "Mel 22", 0)

    written = (tmp_path / "Mel 22/members.csv").stat().st_mtime_ns
    table = run(engine, manifest(folder, good, "b,1.ecsv,seed,em,1"), tmp_path)
    assert table["status"].tolist() == ["skipped", "fitted"]

    changed = manifest(folder, good, "b,2.ecsv,seed,em,2")
    assert "--overwrite" in run(engine, changed, tmp_path)["message"][1]
    assert run(engine, changed, tmp_path, overwrite=True)["status"].tolist() == [
        "skipped",
        "fitted",
    ]
    assert (tmp_path / "Mel 22/members.csv").stat().st_mtime_ns == written
    assert_as_single_run(folder, tmp_path, "b", 2)


def test_apply_gives_the_same_file_on_workers(engine, fitted, demo_table, tmp_path, monkeypatch):
    monkeypatch.setattr(applying, "_CHUNK", 100)
    for name, address in (("here.csv", None), ("there.csv", engine.client.scheduler.address)):
        applying.apply(fitted, demo_table[:300], tmp_path / name, scheduler=address, progress=False)
    assert (tmp_path / "here.csv").read_bytes() == (tmp_path / "there.csv").read_bytes()


def test_a_posterior_is_saved_beside_a_dask_client(engine, fitted, folder, tmp_path, monkeypatch):
    def fit(*arguments, out, **options):
        out.mkdir()
        store.write_bayes(out, fitted.bayes)
        (out / "summary.json").write_text(json.dumps(fitted.summary))

    monkeypatch.setattr(cluster, "fit", fit)
    (entry,) = read_manifest(manifest(folder, "a,0.ecsv,seed,both,0"))
    with pytest.importorskip("dask").config.set(scheduler=engine.client):
        assert cluster.finish(tmp_path, None, False, entry)[:2] == ("fitted", fitted.summary)
        export(fitted, tmp_path / "draws.nc", what="draws", threshold=0.9, draws=4)


@pytest.mark.lengthy
def test_a_batch_finishes_after_a_busy_worker_is_killed(engine, folder, tmp_path, caplog):
    caplog.set_level(logging.CRITICAL, "distributed")
    rows = [f"c{seed},{seed}.ecsv,seed,em,{seed}" for seed in range(4)]
    pids = engine.client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, engine, manifest(folder, *rows), tmp_path)
        while not (busy := [x for x, stacks in engine.client.call_stack().items() if stacks]):
            assert not running.done()
            time.sleep(0.01)
        psutil.Process(pids[busy[0]]).kill()
        assert "failed" not in running.result()["status"].tolist()
    assert busy[0] not in engine.client.nthreads()
    for seed in range(4):
        assert_as_single_run(folder, tmp_path, f"c{seed}", seed)


@pytest.mark.parametrize("there", [None, {"rows": 1}, {"rows": 2}])
def test_a_run_must_reach_the_clients_folder(folder, tmp_path, monkeypatch, there):
    common = migrations.summary({"format_version": 1, "warnings": [], "parameters": {}})
    outcome = batches.Outcome("fitted", common | {"rows": 2})
    far = SimpleNamespace(outcomes=lambda function, entries: [(0, outcome)])
    monkeypatch.setattr(batches, "open_engine", lambda *x, **y: nullcontext(far))
    monkeypatch.setattr(batches, "_PAUSES", (0,))
    if there:
        (tmp_path / "a").mkdir()
        (tmp_path / "a/summary.json").write_text(json.dumps(common | there))
    (row,) = batch(manifest(folder, "a,0.ecsv,seed,em,0"), tmp_path, progress=False)
    arrived = there == {"rows": 2}
    assert row["status"] == ("fitted" if arrived else "failed")
    assert arrived or "did not reach" in row["message"]


def test_a_file_that_is_no_summary_is_not_replaced(folder, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(hm.InputError, match="already exists"):
        batch(manifest(folder, "a,0.ecsv,seed,em,0"), tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,catalogue\n../up,a.csv", "cannot be a run's folder"),
        ("name,catalogue\nM67,a.csv\nm67,b.csv", "more than once"),
        ("name,catalogue,seed\nM67,a.csv,b.csv", "Did you mean 'seeds'"),
        ("name,file\nM67,a.csv", "needs the columns"),
        ("name,catalogue\n", "no rows"),
    ],
)
def test_a_faulty_manifest_is_refused(tmp_path, text, message):
    (tmp_path / "manifest.csv").write_text(text)
    with pytest.raises(hm.InputError, match=message):
        read_manifest(tmp_path / "manifest.csv")


def test_a_row_gives_its_settings(tmp_path):
    (tmp_path / "mine.toml").write_text("random_seed = 5\n[sampler]\ndraws = 200")
    lines = (
        "Name;Catalog;model;sky;quick;hint_pmra;hint_pmdec;age;cluster",
        "M 45;a.csv;mine.toml;yes;1;20;-45.5;0.1;Melotte 22",
    )
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    (entry,) = read_manifest(tmp_path / "manifest.csv")
    settings = entry.settings
    assert (entry.name, entry.catalogue, entry.seeds) == ("M 45", tmp_path / "a.csv", None)
    assert (settings.random_seed, settings.sky, settings.search.proper_motion) == (
        5,
        True,
        (20, -45.5),
    )
    assert (settings.sampler.draws, settings.sampler.quick) == (200, True)
    assert settings.seeds.cluster == "Melotte 22"


def test_a_row_passes_on_its_profile_and_its_selection(tmp_path, monkeypatch):
    monkeypatch.setattr("hiermember._scale.batch.manifest.load_settings", lambda model, **x: x)
    rows = "name,catalogue,profile,selection,radius\na,a.csv,King,Gaia,wide\nb,b.csv,,s.csv,"
    (tmp_path / "manifest.csv").write_text(rows)
    first, second = (entry.settings for entry in read_manifest(tmp_path / "manifest.csv"))
    assert (first["profile"], first["selection"]) == ("king", "gaia")
    assert (second["profile"], second["selection"]) == (None, str(tmp_path / "s.csv"))


def test_a_finished_run_without_seeds_is_recognised(folder, tmp_path):
    (entry,) = read_manifest(manifest(folder, "searched,0.ecsv,,em,"))
    assert cluster.finish(tmp_path, None, False, entry).status == "fitted"
    assert cluster.finish(tmp_path, None, False, entry).status == "skipped"
    (seeded,) = read_manifest(manifest(folder, "searched,0.ecsv,seed,em,"))
    assert cluster.finish(tmp_path, None, False, seeded).status == "failed"
