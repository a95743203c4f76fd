"""Downloads from a server on loopback, and faults of the network as mocks."""

import errno
import socket
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock
from urllib.error import URLError

import pytest

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files import download as module
from mixliu_cli.files.download import download

WHOLE = b"HTTP/1.0 200 OK\r\nContent-Length: 4\r\n\r\ndata"


def status(code, header=""):
    return f"HTTP/1.0 {code} No\r\n{header}\r\n".encode()


@pytest.fixture(autouse=True)
def _no_pause_and_no_proxy(monkeypatch):
    monkeypatch.setattr(module, "PAUSE", 0)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def server():
    """A server that gives its `answers` in turn, and so leaves those that nobody asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(server.answers.pop(0))

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/file"
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(status(503), "503"), (status(429), "429"), (WHOLE[:-1], "cut short"), (b"", "reset")],
)
def test_what_may_pass_is_tried_three_times(server, answer, cause):
    server.answers = [answer, answer, WHOLE, answer, answer, answer, WHOLE]
    assert download(server.url, 100, "") == b"data"
    with pytest.raises(RunError, match=f"in 3 tries: .*{cause}"):
        download(server.url, 100, "")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (status(404), "404. It has no such file"),
        (status(403), "403.*login"),
        (status(429, "Retry-After: 3600\r\n"), "429. Try again later"),
        (b"SSH-2.0\r\n", "not HTTP"),
    ],
)
def test_what_will_not_pass_is_tried_once(server, answer, cause):
    server.answers = [answer, WHOLE]
    with pytest.raises(RunError, match=cause):
        download(server.url, 100, "")


@pytest.mark.parametrize(
    ("error", "cause", "tries"),
    [
        (URLError(ssl.SSLCertVerificationError(1, "expired")), "certificate.*SSL_CERT_FILE", 1),
        (URLError(ssl.SSLError(1, "wrong version")), "TLS failed", 1),
        (URLError(socket.gaierror(socket.EAI_AGAIN, "")), "name was not found", 1),
        (URLError(OSError(errno.ENETUNREACH, "Network is unreachable")), "unreachable", 1),
        (URLError(TimeoutError()), "connect timed out", 2),
        (TimeoutError(), "answer timed out", 3),
    ],
)
def test_a_fault_of_the_network_is_named(error, cause, tries):
    with (
        mock.patch.object(module, "urlopen", side_effect=error) as opened,
        pytest.raises(RunError, match=cause),
    ):
        download("https://127.0.0.1/file", 100, "")
    assert opened.call_count == tries


@pytest.mark.parametrize(
    "url", ["http://", "http://[::1/a", "http://127.0.0.1:x/a", "127.0.0.1/a", "htp://127.0.0.1/a"]
)
def test_a_malformed_address_is_bad_input(url):
    with pytest.raises(InputError, match="malformed"):
        download(url, 100, "")
