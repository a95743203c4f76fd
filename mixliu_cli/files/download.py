"""Download a small file, try again after a fault that may pass, and name the cause of a failure."""

import logging
import socket
import ssl
import time
from http import HTTPStatus
from http.client import HTTPException, IncompleteRead, InvalidURL
from typing import NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import urlopen

from mixliu_cli.errors import InputError, RunError

log = logging.getLogger(__name__)

TIMEOUTS = (5.0, 10.0, 20.0)  # seconds of silence that end the first try, the second and the third
PAUSE = 1.0  # seconds before the second try, and twice that before the third
_LONGEST_PAUSE = 10  # seconds that a server may ask for
_LATER = "Try again later."
_NETWORK = "Check the address, the network and any proxy."


class _Fault(NamedTuple):
    """Why one attempt at a download failed, what the user can do, and whether to try again."""

    cause: str
    remedy: str
    tries: int = 1  # that are worth making in all
    pause: float = 0.0  # seconds that the server asks for


def download(url: str, most_bytes: int, other_way: str) -> bytes:
    """Download at most `most_bytes` of the file at `url`, trying again after a passing fault.

    A failure raises `RunError`. Its message ends with `other_way`, which tells the user how to do
    without the download.
    """
    tries = 0
    while True:
        try:
            return _get(url, most_bytes, TIMEOUTS[tries])
        except (OSError, ValueError, HTTPException) as error:
            fault, tries = _diagnose(error, url), tries + 1
        if tries >= fault.tries:
            after = f" in {tries} tries" if tries > 1 else ""
            raise RunError(
                f"cannot download {url}{after}: {fault.cause}. {fault.remedy}\n{other_way}"
            )
        log.info("Trying again, since %s.", fault.cause)
        time.sleep(max(fault.pause, PAUSE * tries))


def _get(url: str, most_bytes: int, timeout: float) -> bytes:
    urlsplit(url).port  # noqa: B018 (refuses a port above 65535, which a socket would wrap around)
    with urlopen(url, timeout=timeout) as response:
        content = response.read(most_bytes)
        promised = response.headers.get("Content-Length", "")
    # A read with a limit returns what there is, without a word if that is too little.
    if promised.isdecimal() and len(content) < min(int(promised), most_bytes):
        raise IncompleteRead(content)
    return content


def _diagnose(error: Exception, url: str) -> _Fault:
    """Return the cause and remedy of a download's error, and how often it is worth trying.

    A malformed address raises `InputError`.
    """
    if isinstance(error, HTTPError):
        return _refusal(error)
    # urllib wraps whatever goes wrong before the request has been sent.
    unsent = isinstance(error, URLError)
    match reason := error.reason if isinstance(error, URLError) else error:
        case ssl.SSLCertVerificationError():
            detail = getattr(reason, "verify_message", None) or reason
            return _Fault(
                f"the server's certificate was not accepted ({str(detail).rstrip('.')})",
                "Check this machine's clock. If your network signs its own certificates, or Python "
                "has none installed, set SSL_CERT_FILE to a file of those that you trust.",
            )
        case TimeoutError() if unsent:
            # So it is behind a firewall that drops everything, where a long wait would be in vain.
            return _Fault("the attempt to connect timed out", _NETWORK, tries=2)
        case TimeoutError():
            return _Fault("the server's answer timed out", _LATER, len(TIMEOUTS))
        case IncompleteRead():
            return _Fault("the file was cut short", _LATER, len(TIMEOUTS))
        case ConnectionRefusedError():
            return _Fault("no connection, since it was refused", _NETWORK)
        case ConnectionError() | ssl.SSLEOFError() | ssl.SSLZeroReturnError():
            return _Fault("the connection was reset", _LATER, len(TIMEOUTS))
        case ssl.SSLError():
            detail = getattr(reason, "reason", None) or reason
            return _Fault(f"TLS failed ({detail})", "Check that the address serves https.")
        case socket.gaierror():
            return _Fault("no connection, since the host's name was not found", _NETWORK)
        case ValueError() | InvalidURL() | str():
            raise InputError(
                f"the address {url} is malformed ({reason}). Write it as https://HOST/PATH."
            ) from None
        case HTTPException():
            return _Fault("the server's answer is not HTTP", _NETWORK)
    return _Fault(getattr(reason, "strerror", None) or str(reason), _NETWORK)


def _refusal(error: HTTPError) -> _Fault:
    """Return the cause and remedy for an HTTP error status, and how often it is worth trying."""
    cause = f"the server answered with HTTP status {error.code}"
    busy = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    if error.code in busy or error.code >= HTTPStatus.INTERNAL_SERVER_ERROR:
        asked = error.headers.get("Retry-After", "") if error.headers else ""
        pause = float(asked) if asked.isdecimal() else 0.0
        return _Fault(cause, _LATER, len(TIMEOUTS) if pause <= _LONGEST_PAUSE else 1, pause)
    if error.code in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        return _Fault(cause, "It has no such file, so check the address.")
    return _Fault(cause, "Check the address, and whether the server or a proxy needs a login.")
