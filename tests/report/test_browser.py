import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
)
# The report allows no script, so a page around it counts the images that were decoded.
OUTER = """<!doctype html><link rel="icon" href="data:,"><iframe src="report.html" onload="
const images = [...this.contentDocument.images];
document.title = images.filter(image => image.naturalWidth > 0).length + ' of ' + images.length
"></iframe>"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")


def visit(html, folder):
    """The count of decoded images, the console's messages, and the paths that were asked for."""
    (folder / "report.html").write_text(html, encoding="utf-8")
    (folder / "index.html").write_text(OUTER)
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}"]
        command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        command.append(f"http://127.0.0.1:{server.server_port}/")
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        finally:
            server.shutdown()
    console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    return re.search("<title>(.*?)</title>", done.stdout)[1], console, asked


def test_report_loads_with_no_error_and_asks_for_nothing_else(page, tmp_path):
    count = page.count("<figure>")
    assert visit(page, tmp_path) == (f"{count} of {count}", [], ["/", "/report.html"])


def test_a_stray_request_would_be_blocked_and_noticed(page, tmp_path):
    count = page.count("<figure>")
    images, console, asked = visit(page.replace("</h1>", '</h1><img src="stray.png">'), tmp_path)
    assert images == f"{count} of {count + 1}"
    assert "stray.png" in console[0]
    assert "/stray.png" not in asked
