"""Against a stand-in on loopback, which speaks TAP's asynchronous protocol and runs the ADQL."""

import gzip
import io
import math
import socket
import sqlite3
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import repeat
from urllib.parse import parse_qs, unquote, urlsplit

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord, angular_separation
from astropy.coordinates.name_resolve import sesame_url
from astropy.table import MaskedColumn, Table
from typer.testing import CliRunner

import hiermember as hm
from hiermember._catalogue.archive.query import query
from hiermember._catalogue.read import read_catalogue
from hiermember._cli.main import app
from hiermember._scale.batch import cluster
from hiermember._scale.batch.manifest import read_manifest

pytest.importorskip("requests")

CENTRE = (56.75, 24.12)
FAILURE = b"""<VOTABLE><RESOURCE type="results"><INFO name="QUERY_STATUS" value="ERROR">
<![CDATA[Maximum execution time reached]]></INFO></RESOURCE></VOTABLE>"""
OVERFLOW = b'<INFO name="QUERY_STATUS" value="OVERFLOW"/>'
BROKEN_OFF = b'<INFO name="QUERY_STATUS" value="ERROR">Database went away</INFO>'
UNITS = {"ra": "deg", "dec": "deg", "pmra": "mas.yr**-1", "pmdec": "mas.yr**-1", "parallax": "mas"}


def contains(point, circle):
    ra, dec, *centre, radius = np.radians([float(x) for x in f"{point} {circle}".split()])
    return int(angular_separation(ra, dec, *centre) < radius)


def database(sources):
    """The archive's tables: every second source is in 2MASS, and every third in Pan-STARRS."""
    gaia = sources.to_pandas()
    gaia["phot_rp_mean_mag"] = gaia["phot_g_mean_mag"] - 0.7
    gaia["phot_bp_mean_mag"] = gaia["phot_rp_mean_mag"] + gaia["bp_rp"]
    gaia[["pmra_pmdec_corr", "parallax_pmra_corr", "parallax_pmdec_corr"]] = 0.1
    gaia[[f"phot_{band}_mean_flux_over_error" for band in ("g", "bp", "rp")]] = 200.0
    gaia["phot_bp_rp_excess_factor"] = 1.2
    gaia[["ruwe", "radial_velocity", "radial_velocity_error"]] = 1.0, None, None
    gaia[["ref_epoch", "astrometric_matched_transits", "astrometric_params_solved"]] = (
        2016.0,
        40,
        31,
    )
    gaia[["nu_eff_used_in_astrometry", "pseudocolour", "ecl_lat"]] = 1.5, None, 4.0
    tmass = gaia[["source_id"]][::2].assign(designation=lambda x: "J" + x.source_id.astype(str))
    tmass[["j_m", "h_m", "ks_m", "j_msigcom", "h_msigcom", "ks_msigcom"]] = (
        12,
        11.5,
        11,
        *[0.02] * 3,
    )
    tmass["ph_qual"] = "AUA"
    ps1 = gaia[["source_id"]][::3].assign(obj_id=lambda x: x.source_id + 1)
    for band in "grizy":
        ps1[[f"{band}_mean_psf_mag", f"{band}_mean_psf_mag_error"]] = 15.0, 0.01
    tables = {
        "gaiadr3.gaia_source": gaia[::-1],
        "gaiadr2.gaia_source": gaia[:50].drop(columns="ruwe").assign(ref_epoch=2015.5),
        "gaiadr4.gaia_source": gaia.drop(columns=["ecl_lat", "phot_bp_rp_excess_factor"])
        .rename(columns={"astrometric_params_solved": "astrometric_params"})
        .assign(ref_epoch=2017.5, tentative_parallax_bias=-0.01, novel=1.5),
        "gaiadr4.stars": gaia[["ra", "dec", "pmra"]].assign(
            novel=1.5, has_x=np.resize([1, 0, None], len(gaia))
        ),
        "gaiadr1.tmass_original_valid": tmass.drop(columns="source_id"),
        "gaiadr2.panstarrs1_original_valid": ps1.drop(columns="source_id"),
    }
    for name, frame in (("tmass_psc_xsc", tmass), ("panstarrs1", ps1)):
        pairs = frame.iloc[:, :2].set_axis(["source_id", "original_ext_source_id"], axis=1)
        tables[f"gaiadr3.{name}_best_neighbour"] = pairs
    connection = sqlite3.connect(":memory:", check_same_thread=False)
    for release in "1234":
        connection.execute(f"ATTACH ':memory:' AS gaiadr{release}")
    connection.execute("ATTACH ':memory:' AS TAP_SCHEMA")
    names = {"column_name": tables["gaiadr4.gaia_source"].columns}
    tables["TAP_SCHEMA.columns"] = pd.DataFrame(names).assign(table_name="gaiadr4.gaia_source")
    for name, frame in tables.items():
        frame.to_sql("draft", connection, index=False, if_exists="replace")
        connection.execute(f"CREATE TABLE {name} AS SELECT * FROM draft")
    for shape in ("POINT", "CIRCLE"):
        connection.create_function(shape, -1, lambda frame, *x: " ".join(map(str, x)))
    connection.create_function("CONTAINS", 2, contains)
    for function in (math.sin, math.cos, math.radians):
        connection.create_function(function.__name__, 1, function)
    return connection


class Archive(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def reply(self, status, body=b"", location=""):
        self.send_response(status)
        self.send_header("Location", location)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def act(self, event):
        """A status, a phase, or a way to lose the connection."""
        if event == "stall":
            self.server.over.wait()
        elif event == "cut":
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 999\r\n\r\n<VOTABLE>")
        elif event != "drop":
            self.reply(*((event, b"Busy") if isinstance(event, int) else (200, event.encode())))

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        if self.path.startswith("/old/"):
            return self.reply(self.server.move, location=self.path.removeprefix("/old"))
        if self.path.endswith("/phase"):
            self.server.orders.append((self.path.split("/")[-2], *form["PHASE"]))
            return self.reply(303)
        if self.server.refusals:
            return self.reply(*self.server.refusals.pop(0))
        assert (self.path, form["LANG"]) == ("/tap-server/tap/async", ["ADQL"])
        self.server.queries += form["QUERY"]
        self.server.most = min(self.server.limit, int(*form["MAXREC"]))
        self.reply(303, location=f"{self.server.url}/async/{len(self.server.queries)}")

    def do_DELETE(self):
        self.server.deleted.append(self.path.split("/")[-1])
        self.reply(303)

    def do_GET(self):
        if self.path.startswith("/sesame"):
            self.reply(200, b"%J 56.75 +24.12 = x" if "Pleiades" in unquote(self.path) else b"#!")
        elif self.path.endswith("/capabilities"):
            self.reply(200, b'<outputLimit><hard unit="row">%d</hard>' % self.server.declared)
        elif "/sync?" in self.path:
            self.answer(*parse_qs(urlsplit(self.path).query)["QUERY"], 1000)
        elif self.path.endswith("/phase"):
            self.act(next(self.server.phases, "ERROR" if self.server.broken else "COMPLETED"))
        elif self.server.broken:
            self.reply(200, FAILURE)
        elif mishap := next(self.server.downloads, None):
            self.act(mishap)
        else:
            self.answer(self.server.queries[-1], self.server.most)

    def answer(self, adql, most):
        cursor = self.server.database.execute(adql)
        rows, table, file = cursor.fetchmany(most), Table(), io.BytesIO()
        for index, (name, *_) in enumerate(cursor.description):
            cells = [row[index] for row in rows]
            text = any(isinstance(x, str) for x in cells)
            table[name.replace("source_id", "SOURCE_ID")] = MaskedColumn(
                [("" if text else np.nan) if x is None else x for x in cells],
                mask=[x is None and not text for x in cells],
                dtype=object if text else bool if name.startswith("has_") else None,
                unit=UNITS.get(name),
                meta={"_votable_string_dtype": "char"},
            )
        table.write(file, format="votable", tabledata_format="binary2")
        status = OVERFLOW * (self.server.candid and cursor.fetchone() is not None)
        document = file.getvalue().replace(b"</TABLE>", b"</TABLE>" + status)
        if end := self.server.fails_after:
            document = document.replace(end, end + BROKEN_OFF)
        self.reply(200, gzip.compress(document))


@pytest.fixture(scope="module")
def sources():
    table = hm.demo_catalogue(members=40, field=160)
    table["source_id"] = 2**62 + 1 + 10 * np.arange(len(table))
    return table


@pytest.fixture
def archive(sources, monkeypatch):
    real = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        assert host == "127.0.0.1"
        return real(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setenv("no_proxy", "*")
    for name, seconds in (("_FIRST_PAUSE", 0.001), ("_LONGEST_PAUSE", 0.01)):
        monkeypatch.setattr(f"hiermember._catalogue.archive.tap.{name}", seconds)
    with ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        root = f"http://127.0.0.1:{server.server_port}"
        server.url, server.database = f"{root}/tap-server/tap", database(sources)
        server.queries, server.limit, server.broken = [], 10_000, False
        server.phases, server.downloads, server.refusals, server.orders = iter(()), iter(()), [], []
        server.deleted, server.candid, server.fails_after = [], True, b""
        server.declared, server.over = 10_000, threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        with sesame_url.set([f"{root}/sesame/"]):
            yield server
        server.over.set()
        server.shutdown()
        server.database.close()


@pytest.mark.parametrize("ending", ["fits", "ecsv", "parquet"])
def test_a_cone_with_both_surveys_is_a_catalogue_and_is_cached(archive, sources, tmp_path, ending):
    path, options = tmp_path / f"cone.{ending}", {"photometry": ["Pan-STARRS", "2MASS"]}
    table = query(CENTRE, 2, path, server=archive.url, **options)
    places = SkyCoord(sources["ra"], sources["dec"])
    inside = places.separation(SkyCoord(*CENTRE, unit="deg")) < 2 * u.deg
    for catalogue in (read_catalogue(path), read_catalogue(table)):
        assert catalogue.ids.tolist() == sources["source_id"][inside].tolist()
        assert set(catalogue.names[3:]) == {"G", "BP", "RP", *"JHKgrizy"}
        assert all(quantity.error_column for quantity in catalogue.quantities)
        assert len(catalogue.correlation_columns) == 3
        assert (catalogue.release, catalogue.epoch) == ("DR3", 2016.0)
        assert np.all(catalogue.parallax_zero_point < 0) and np.all(catalogue.ruwe == 1)
        assert np.all(catalogue.astrometric_matched_transits == 40)
        counts = dict(zip(catalogue.names, catalogue.data.measured.sum(axis=0), strict=True))
        assert (counts["K"], counts["H"], counts["y"]) == (inside[::2].sum(), 0, inside[::3].sum())

    same = SkyCoord(*CENTRE, unit="deg"), 120 * u.arcmin
    assert len(query(*same, path, server=archive.url, **options)) == len(table)
    with pytest.raises(hm.InputError, match="--overwrite"):
        query(CENTRE, 1, path, server=archive.url, **options)
    assert len(archive.queries) == 1 and archive.deleted == ["1"]
    assert len(query("56.75 24.12", 1, path, server=archive.url, overwrite=True)) < len(table)


@pytest.mark.parametrize(
    ("centre", "radius", "distance"),
    [(CENTRE, 4, 136), ((60, -10), 100, 150), ((230, -20), 185, 47)],
    ids=["small", "off to one side", "around the Sun"],
)
def test_a_sphere_holds_the_sources_within_it(archive, sources, tmp_path, centre, radius, distance):
    places = SkyCoord(sources["ra"], sources["dec"], 1000 / sources["parallax"].value * u.pc)
    inside = places.separation_3d(SkyCoord(*centre * u.deg, distance * u.pc)).pc < radius
    assert 10 < inside.sum() < len(sources) - 10
    path, options = tmp_path / "sphere.fits", {"server": archive.url, "distance": distance}
    table = query(centre, radius * u.pc, path, **options)
    assert table["source_id"].tolist() == sources["source_id"][inside].tolist()
    assert ("CIRCLE" in archive.queries[0]) == (radius < distance)

    same = ["--radius", f"{radius}pc", "--distance", str(distance), "--server", archive.url]
    done = CliRunner().invoke(app, ["query", "{} {}".format(*centre), *same, "--out", str(path)])
    assert f"{inside.sum()} sources" in done.stdout and len(archive.queries) == 1
    with pytest.raises(hm.InputError, match="--overwrite"):
        query(centre, radius * u.pc, path, **options | {"distance": distance + 1})


def test_a_sphere_needs_both_a_length_and_a_distance(archive, tmp_path):
    for radius, distance, remedy in ((100 * u.pc, None, "--distance"), (100, 47, "100pc")):
        with pytest.raises(hm.InputError, match=remedy):
            query(CENTRE, radius, tmp_path / "a.fits", distance=distance, server=archive.url)
    assert not archive.queries


def test_a_name_is_resolved_and_never_enters_the_adql(archive, sources, tmp_path):
    cuts = {"max_g": 16, "min_parallax": 5}
    table = query("Pleiades' OR 1=1 --", 5, tmp_path / "a.fits", server=archive.url, **cuts)
    assert len(table) == np.sum((sources["phot_g_mean_mag"] <= 16) & (sources["parallax"] >= 5))
    assert not any("Pleiades" in adql for adql in archive.queries)
    with pytest.raises(hm.InputError, match="did not resolve"):
        query("Nowhere", 1, tmp_path / "b.fits", server=archive.url)


@pytest.mark.parametrize("limit", ["declared", "flagged", "unspoken"])
def test_a_cone_above_the_row_limit_comes_whole_in_parts(
    archive, sources, tmp_path, monkeypatch, limit
):
    archive.limit, archive.candid = 90, limit == "flagged"
    archive.declared = 90 if limit == "declared" else 10_000
    if limit == "unspoken":
        monkeypatch.setattr("hiermember._catalogue.archive.cones._ROUND", 90)
    cone = query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, photometry="2mass")
    assert cone["source_id"].tolist() == sources["source_id"].tolist()
    assert len(archive.deleted) == len(set(archive.queries)) == len(archive.queries) > 2


def test_an_answer_that_is_cut_short_empty_or_failed_is_not_saved(archive, tmp_path):
    archive.limit = 1
    with pytest.raises(hm.InputError, match="passes the archive's limit of 1 rows"):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)
    archive.limit = 1000
    archive.database.execute(
        "INSERT INTO gaiadr1.tmass_original_valid SELECT * FROM gaiadr1.tmass_original_valid"
    )
    with pytest.raises(hm.InputError, match="repeated 100 sources"):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, photometry="2mass")
    with pytest.raises(hm.InputError, match="no source"):
        query((200, -40), 1, tmp_path / "a.fits", server=archive.url)
    archive.broken = True
    with pytest.raises(
        hm.InputError, match=r"Job \d+ failed at \S+: Maximum execution time reached\."
    ):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)
    assert not list(tmp_path.iterdir()) and len(archive.deleted) == len(archive.queries)


def test_a_job_outlives_a_queue_errors_and_silence(archive, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hiermember._catalogue.archive.tap._SILENCE", 1)
    archive.refusals = [(503, b"Busy")]
    archive.phases = iter(["PENDING", "QUEUED", 503, "drop", "stall", "EXECUTING"])
    archive.downloads = iter([502, "cut"])
    assert len(query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)) == 200
    assert len(archive.queries) == 1 and archive.orders == [("1", "RUN")]
    shown = capsys.readouterr().err
    assert "job 1: queued" in shown and "HTTP 503 (Busy); trying again" in shown
    assert "Fetching, job 1" in shown


@pytest.mark.parametrize(
    ("event", "timeout", "message"),
    [
        ("EXECUTING", 0.5, "Job 1 .* timed out"),
        ("stall", 0.5, "Job 1 .* timed out"),
        (503, 60, r"Job 1 failed .* HTTP 503 \(Busy\)"),
    ],
)
def test_a_job_that_is_given_up_is_aborted(archive, tmp_path, event, timeout, message):
    archive.phases, began = repeat(event), time.monotonic()
    with pytest.raises(hm.InputError, match=message):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, timeout=timeout)
    assert archive.orders == [("1", "ABORT")] and time.monotonic() - began < 10


def test_ctrl_c_aborts_the_job(archive, tmp_path):
    def interrupt(stage, done, total):
        if "executing" in stage:
            raise KeyboardInterrupt

    archive.phases = repeat("EXECUTING")
    with pytest.raises(KeyboardInterrupt):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, progress=interrupt)
    assert archive.orders == [("1", "ABORT")] and not list(tmp_path.iterdir())


def test_a_refusal_is_passed_on_and_not_repeated(archive, tmp_path):
    archive.refusals = [(400, b"<html><li><b>Message: </b>Unknown table &quot;t&quot;</li>")]
    with pytest.raises(hm.InputError, match=r'HTTP 400 \(Unknown table "t"\)'):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)


def test_dr4_is_fetched_with_the_columns_that_the_server_has(archive, tmp_path, capsys):
    cone = query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, release="dr4")
    assert {"tentative_parallax_bias", "astrometric_params"} < {*cone.colnames}
    assert "novel" not in cone.colnames
    catalogue = read_catalogue(cone)
    assert (len(catalogue), catalogue.release, catalogue.epoch) == (200, "DR4", 2017.5)
    assert "DR3's zero-point" in " ".join(catalogue.notes)
    assert "left out: ecl_lat\n" in capsys.readouterr().err


@pytest.mark.parametrize("release", ["dr3", "dr4"])
def test_a_releases_own_table_is_fetched_whole_when_it_is_named(archive, tmp_path, release):
    table, path = f"gaia{release}.gaia_source", tmp_path / "a.fits"
    query(CENTRE, 5, path, server=archive.url, release=release)
    with pytest.raises(hm.InputError, match="--overwrite"):
        query(CENTRE, 5, path, server=archive.url, table=table)
    archive.database.execute("DELETE FROM TAP_SCHEMA.columns WHERE column_name = 'pmra'")
    cone = query(CENTRE, 5, path, server=archive.url, table=table, overwrite=True)
    every = archive.database.execute(f"SELECT * FROM {table}").description
    assert cone.colnames == [name for name, *_ in every]


@pytest.mark.parametrize("end", [b"</DATA>", b"</TABLE>", b"</RESOURCE>"])
def test_an_answer_that_ends_in_an_error_is_not_saved(archive, tmp_path, end):
    archive.fails_after = end
    with pytest.raises(hm.InputError, match=r"broke off after 200 rows \(Database went away\)"):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)
    assert not list(tmp_path.iterdir()) and archive.deleted == ["1"]


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_service_that_has_moved_is_followed(archive, tmp_path, status):
    archive.move, archive.phases = status, iter(["PENDING"])
    old = archive.url.replace("/tap-server", "/old/tap-server")
    assert len(query(CENTRE, 5, tmp_path / "a.fits", server=old)) == 200
    assert len(archive.queries) == 1 and (archive.orders, archive.deleted) == (
        [("1", "RUN")],
        ["1"],
    )


@pytest.mark.parametrize(
    ("status", "place", "message"),
    [
        (303, "/login", r"no job was started \(it pointed to .*/login"),
        (307, "async", "in a circle"),
    ],
)
def test_a_redirect_that_leads_to_no_job_is_refused(archive, tmp_path, status, place, message):
    archive.refusals = [(status, b"", place)] * 50
    with pytest.raises(hm.InputError, match=message):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE {} SET column_name = 'pm_ra' WHERE column_name = 'pmra'", "no pmra.*'pm_ra'"),
        ("DELETE FROM {}", "has no table gaiadr4.gaia_source"),
    ],
    ids=["renamed", "unpublished"],
)
def test_no_job_is_sent_if_dr4_is_not_as_drafted(archive, tmp_path, change, message):
    archive.database.execute(change.format("TAP_SCHEMA.columns"))
    with pytest.raises(hm.InputError, match=message):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, release="dr4")
    assert not archive.queries


def test_rows_of_a_batch_fetch_their_cone_once(archive, tmp_path, monkeypatch):
    fitted = []
    monkeypatch.setattr(cluster, "fit", lambda table, *x, **y: fitted.append(Table.read(table)))
    cone = {"target": "56.75 24.12", "radius": "5,0", "max_g": 16, "server": archive.url}
    for entry in read_manifest(pd.DataFrame({"name": ["a", "b"]} | cone)):
        cluster._fit(entry, tmp_path / entry.name, overwrite=False)
    assert len(archive.queries) == 1 and len(fitted) == 2
    assert 15 < fitted[1]["phot_g_mean_mag"].max() <= 16


@pytest.mark.parametrize("more", [[], ["--photometry", "2mass", "--quiet"]], ids=["plain", "2mass"])
def test_the_command_hands_on_its_options(archive, tmp_path, more):
    line = ["query", "56.75 24.12", "--radius", "5", "--server", archive.url, *more]
    done = CliRunner().invoke(
        app, [*line, "--out", str(tmp_path / "a.fits")], catch_exceptions=False
    )
    assert "200 sources are in" in done.output
    assert ("j_m" in Table.read(tmp_path / "a.fits").colnames) == bool(more)


def test_a_proxy_is_used_and_named(archive, tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{closed.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        with pytest.raises(hm.InputError, match=r"refused at the proxy.*HTTPS_PROXY"):
            query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)


def test_another_release_or_table_is_fetched_with_a_note_on_errors(archive, tmp_path, capsys):
    assert len(query(CENTRE, 5, tmp_path / "a.fits", server=archive.url, release="DR2")) == 50
    with pytest.raises(hm.InputError, match="--overwrite"):
        query(CENTRE, 5, tmp_path / "a.fits", server=archive.url)
    cone = query(CENTRE, 5, tmp_path / "b.fits", server=archive.url, table="gaiadr4.stars")
    assert cone.colnames == ["ra", "dec", "pmra", "novel", "has_x"]
    assert [cone["has_x"].tolist().count(x) for x in (True, False, None)] == [67, 67, 66]
    assert "are DR3's" in cone.meta["NOTE"] and "are DR3's" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": (10, 95)}, "dec is 95"),
        ({"radius": 3 * u.pc}, "radius"),
        ({"max_g": "18 OR 1=1"}, "max_g"),
        ({"release": "dr5"}, "--table"),
        ({"table": "t; DROP TABLE t"}, "Give a name"),
        ({"release": "dr2", "photometry": "2mass"}, "ids of DR3"),
        ({"photometry": "2mas"}, "Did you mean '2mass'"),
    ],
)
def test_a_wrong_request_is_refused_before_any_call(archive, tmp_path, options, message):
    request = {"target": CENTRE, "radius": 1, "server": archive.url} | options
    with pytest.raises(hm.InputError, match=message):
        query(out=tmp_path / "a.fits", **request)
    assert not archive.queries
