import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

from seizure_lightning.cli import main
from seizure_lightning.cohort import download

FILES = {
    "RECORDS": b"list",
    "PN00/PN00-1.edf": bytes(range(256)) * 20,
    "PN00/a+b c.txt": b"marks",
    "PN01/PN01-1.edf": b"x",
}


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name, first = unquote(self.path)[1:], int(self.headers.get("Range", "=0-").split("=")[1][:-1])
            httpd.requests.append((name, first))
            body = httpd.files[name][first:]
            self.send_response(206 if first else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: httpd.cut.pop(name, None)])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in FILES.items())
        httpd.files, httpd.requests, httpd.cut = FILES | {"SHA256SUMS.txt": sums.encode()}, [], {}
        monkeypatch.setenv("SEIZURE_LIGHTNING_BASE_URL", f"http://127.0.0.1:{httpd.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def test_some_subjects_are_fetched_once(server, tmp_path):
    for _ in range(2):
        assert main(["download", "siena", str(tmp_path), "--subjects", "pn00"]) == 0
    fetched = [name for name, _ in server.requests if name != "SHA256SUMS.txt"]
    assert fetched == list(FILES)[:3]
    assert all((tmp_path / name).read_bytes() == FILES[name] for name in fetched)


def test_a_broken_transfer_goes_on_where_it_stopped(server, tmp_path, refused, monkeypatch):
    monkeypatch.setattr(download, "_RETRY_AFTER", ())
    server.cut[name := "PN00/PN00-1.edf"] = 1000
    assert name in refused("download", "siena", tmp_path)
    assert not (tmp_path / name).exists()
    assert main(["download", "siena", str(tmp_path)]) == 0
    assert server.requests[-1] == (name, 1000)
    assert (tmp_path / name).read_bytes() == FILES[name]


def test_a_broken_transfer_is_tried_again(server, tmp_path):
    server.cut[name := "PN00/PN00-1.edf"] = 1000
    assert main(["download", "siena", str(tmp_path)]) == 0
    assert (name, 1000) in server.requests
    assert (tmp_path / name).read_bytes() == FILES[name]


def test_wrong_content_names_and_subjects_are_refused(server, tmp_path, refused):
    server.files["RECORDS"] = b"lost"
    assert "RECORDS" in refused("download", "siena", tmp_path)
    assert not (tmp_path / "RECORDS").exists()
    assert "PN00, PN01" in refused("download", "siena", tmp_path, "--subjects", "PN99")
    server.files["SHA256SUMS.txt"] = b"0" * 64 + b" ../outside\n"
    assert "plain file names" in refused("download", "siena", tmp_path)
