"""The download code, against a server of our own on loopback."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from helpers import spncn

import spncn_brian as sp
from spncn_brian.data.datasets import downloads

CONTENT = b"some data" * 1000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        kind = self.path.split("/")[1]
        self.server.asked.append(kind)
        is_first = kind == "flaky" and self.server.asked.count(kind) == 1
        self.send_response(int(kind) if kind.isdigit() else 503 if is_first else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"cut": CONTENT[:5000], "wrong": CONTENT.upper()}.get(kind, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def mirrors(monkeypatch, tmp_path):
    """Makes the only data set one that the named behaviours serve, and gives the requests seen."""
    monkeypatch.setenv("SPNCN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.delenv("SPNCN_DATA", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))  # ours, and not listening
        server.asked = []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

        def use(*kinds):
            ports = [(dead if kind == "dead" else server.socket).getsockname()[1] for kind in kinds]
            addresses = tuple(
                f"http://127.0.0.1:{p}/{k}/" for p, k in zip(ports, kinds, strict=True)
            )
            source = downloads.RemoteFiles(
                "toys", addresses, {"toy.bin": hashlib.sha256(CONTENT).hexdigest()}
            )
            monkeypatch.setattr(downloads, "SOURCES", {"toy": source})
            return server.asked

        yield use
        server.shutdown()


def test_mirrors_are_tried_in_turn_and_the_cache_is_used(mirrors, capsys):
    asked = mirrors("dead", "403", "cut", "wrong", "good")
    assert "toy            not here" in spncn(capsys, "data")[1]
    assert spncn(capsys, "data", "fetch", "all")[0] == 0
    (path,) = downloads.fetch("toy")
    assert path.read_bytes() == CONTENT
    assert asked == [*["403"] * 3, *["cut"] * 3, *["wrong"] * 3, "good"]
    assert str(path.parent) in spncn(capsys, "data", "list")[1]
    path.write_bytes(b"damaged")
    assert downloads.fetch("toy")[0].read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("dead", "gave no whole answer"),
        ("403", "answered 403"),
        ("cut", "no whole answer|cut-off"),
        ("wrong", "wrong file"),
    ],
)
def test_a_failure_says_which_file_to_put_where(kind, cause, mirrors, tmp_path):
    mirrors(kind)
    with pytest.raises(sp.InputError, match=f"Could not download toy.bin: .*({cause})") as caught:
        downloads.fetch("toy")
    assert f"put it in {tmp_path / 'cache/data/toys'} or in $SPNCN_DATA/toys" in str(caught.value)
    assert not list(tmp_path.rglob("toy.bin"))


def test_spncn_data_comes_first_and_is_checked(mirrors, tmp_path, monkeypatch):
    asked = mirrors("good")
    monkeypatch.setenv("SPNCN_DATA", str(tmp_path))
    own = tmp_path / "toys" / "toy.bin"
    own.parent.mkdir()
    own.write_bytes(CONTENT)
    assert downloads.fetch("toy") == [own]
    own.write_bytes(CONTENT[:9])
    with pytest.raises(sp.InputError, match="checksum differs"):
        downloads.fetch("toy")
    assert asked == []


def test_a_temporary_failure_is_retried(mirrors):
    asked = mirrors("flaky", "good")
    assert downloads.fetch("toy")[0].read_bytes() == CONTENT
    assert asked == ["flaky", "flaky"]
