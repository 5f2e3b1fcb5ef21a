import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from covregrf import datasets
from covregrf.datasets import DataUnavailableError, fetch_thyroid, thyroid_flow

CONTENT = b"made-up records\n"


def zipped(content, name="thyroid0387.data"):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr(name, content)
    return archive.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.server.body is None:
            self.server.finished.wait()
            return
        faults = self.server.faults
        status, body = faults.pop() if faults else (self.server.status, self.server.body)
        if status:
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    """A stand-in for the UCI archive on the loopback interface."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.body = 0, 200, zipped(CONTENT)
        server.finished, server.faults = threading.Event(), []
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{server.server_port}/t.zip")
        monkeypatch.setattr(datasets, "_SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("COVREGRF_OFFLINE", raising=False)
        monkeypatch.delenv("COVREGRF_THYROID", raising=False)
        yield server
        server.finished.set()
        server.shutdown()


def test_the_file_is_downloaded_once(server, tmp_path):
    for _ in range(2):
        file = fetch_thyroid(directory=tmp_path / "new")
    assert file.read_bytes() == CONTENT
    assert list(file.parent.iterdir()) == [file]
    assert server.requests == 1


def test_a_busy_server_a_dropped_line_and_a_short_file_are_tried_again(server, tmp_path):
    server.faults = [(503, b""), (None, b""), (200, zipped(CONTENT)[:-30])]
    assert fetch_thyroid(directory=tmp_path).read_bytes() == CONTENT
    assert server.requests == 4


@pytest.mark.parametrize(
    ("status", "body", "error", "message"),
    [
        (404, b"", DataUnavailableError, "404"),
        (200, None, DataUnavailableError, "timed out"),
        (200, zipped(CONTENT)[:-30], DataUnavailableError, "cut short"),
        (200, b"<html>Please sign in</html>", DataUnavailableError, "not a zip"),
        (200, zipped(b"other records"), ValueError, "wrong checksum"),
        (200, zipped(CONTENT, "other.data"), ValueError, "no intact"),
    ],
    ids=["missing", "silent", "truncated", "portal", "changed", "other member"],
)
def test_a_failed_download_leaves_nothing(
    server, tmp_path, monkeypatch, status, body, error, message
):
    server.status, server.body = status, body
    if body is None:
        monkeypatch.setattr(datasets, "_SILENCE_SECONDS", 0.1)
    with pytest.raises(error, match=message):
        fetch_thyroid(directory=tmp_path)
    assert not list(tmp_path.iterdir())


def test_offline_asks_for_the_file_and_then_picks_it_up(server, tmp_path, monkeypatch):
    monkeypatch.setenv("COVREGRF_OFFLINE", "1")
    with pytest.raises(DataUnavailableError, match="set COVREGRF_THYROID"):
        fetch_thyroid(directory=tmp_path)
    (tmp_path / "thyroid0387.data").write_bytes(CONTENT)
    assert fetch_thyroid(directory=tmp_path).read_bytes() == CONTENT
    assert server.requests == 0


def test_a_named_copy_is_never_replaced_by_a_download(server, tmp_path, monkeypatch):
    copy = tmp_path / "mine"
    monkeypatch.setenv("COVREGRF_THYROID", str(copy))
    with pytest.raises(DataUnavailableError, match="cannot be read"):
        fetch_thyroid(directory=tmp_path)
    copy.write_bytes(b"edited")
    with pytest.raises(ValueError, match="wrong checksum"):
        fetch_thyroid(directory=tmp_path)
    for content in (CONTENT, zipped(CONTENT)):
        copy.write_bytes(content)
        assert fetch_thyroid(directory=tmp_path).read_bytes() == CONTENT
    assert server.requests == 0


def test_the_cohort_has_the_papers_counts(thyroid):
    cohort, flow = thyroid, thyroid_flow()
    assert list(cohort) == ["age", "sex", "diagnosis", "TSH", "T3", "TT4", "FTI"]
    assert cohort["diagnosis"].value_counts().to_dict() == {"normal": 2951, "hypothyroid": 324}
    assert cohort["sex"].value_counts().to_dict() == {"female": 2021, "male": 1254}
    assert round(cohort["TSH"].corr(cohort["T3"]), 2) == -0.28
    assert flow["remaining"].iloc[[0, -1]].tolist() == [9172, 3275]
    assert flow["removed"].sum() == 9172 - 3275
