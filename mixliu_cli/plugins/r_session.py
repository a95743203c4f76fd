"""Run users' R fitters in one long-lived R process, which `r_session.R` drives."""

import atexit
import os
import re
import shutil
import signal
import subprocess
import threading
import warnings
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from secrets import token_hex
from tempfile import gettempdir
from typing import IO, Any

import numpy as np

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.plugins.source import Plugin

LOADING_SECONDS = 120.0
_TICK_SECONDS = 0.1
_REPLY = b"\x01mixliu "
_SERVER = Path(__file__).with_suffix(".R")
_STOPPED = "R was stopped from outside ({}). Check the free memory."
_CRASH_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT", "SIGTRAP")
_NO_MEMORY = re.compile(
    r"(cannot|could not|couldn't|failed to|unable to) (re-?)?allocate (vector|memory|buffer)"
    r"|memory (exhausted|limit)|bad_alloc|failed to map segment",
    re.IGNORECASE,
)
# A shell reads R's process ID, and waits for its input to end, as it does however Python dies. It
# runs in the background, as nobody's child, since a worker is killed with all its descendants.
_KEEPER = """
trap "" HUP INT TERM; exec 3<&0
(read r; read ended || kill -s KILL -- "-$r"; rm -rf "$TMPDIR") <&3 &
"""


class RError(Exception):
    """The plug-in's R code failed, quit or crashed."""


class RSession:
    """An R process, started when first needed, and again after a crash or a time-out.

    A plug-in's faults raise RError or TimeoutError. The machine's raise RunError or MemoryError.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # A Dask worker may have several threads.
        self._process: subprocess.Popen[bytes] | None = None
        self._keeper: subprocess.Popen[bytes] | None = None
        self._folder: Path | None = None
        self._loaded: dict[str, dict[str, Any]] = {}
        atexit.register(self.close)
        if os.name == "posix":
            os.register_at_fork(after_in_child=self._forget)

    def load(self, plugin: Plugin) -> dict[str, Any]:
        """Source the plug-in's file in R, unless that was done already, and describe its contents.

        The result lists the file's functions, their arguments, and its top-level statements.
        """
        with self._lock:
            if self._process is None:
                self._start(plugin)
            if plugin.digest not in self._loaded:
                request = ["load", plugin.digest, plugin.source.replace("\r\n", "\n")]
                found = self._ask(request, LOADING_SECONDS)
                self._loaded[plugin.digest] = {
                    name: [texts] if isinstance(texts, str) else texts
                    for name, texts in found.items()
                }
            return self._loaded[plugin.digest]

    def call(
        self, plugin: Plugin, name: str, first: list, named: dict, seed: int, timeout: float
    ) -> dict[str, Any]:
        """Call the plug-in's R function `name`, and return the list that it gives, as a dict.

        `first` holds the positional arguments and `named` the keywords. R's generator is set to
        `seed`. A call that takes over `timeout` seconds raises TimeoutError.
        """
        with self._lock:
            self.load(plugin)
            return self._ask(["fit", plugin.digest, name, first, named, seed, timeout], timeout)

    def close(self) -> None:
        """End R and whatever it started, and remove its temporary folder."""
        if process := self._process:
            if os.name == "posix":
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
            _close_input(process)
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        if self._keeper:
            _send(self._keeper, b"ended\n")
        self._forget()

    def _forget(self) -> None:
        """Drop this object's hold on the R process, without killing it.

        A forked Python process must do so, or it would keep its parent's R alive.
        """
        if self._keeper:
            _close_input(self._keeper)
        self._process, self._keeper, self._folder, self._loaded = None, None, None, {}

    def _start(self, plugin: Plugin) -> None:
        home = os.environ.get("R_HOME")
        program = shutil.which("Rscript") or (home and shutil.which("Rscript", path=f"{home}/bin"))
        if not program:
            raise InputError(
                f"{plugin.path} needs R, and there is no Rscript on the PATH. "
                "Install R from https://www.r-project.org, or set R_HOME to its folder."
            )
        try:
            self._launch(program)
            self._ask(["list"], LOADING_SECONDS)
        except BaseException as error:
            self.close()
            if isinstance(error, RError | OSError):  # No plug-in has run yet to be blamed.
                raise RunError(f"R could not start ({error}). Check that Rscript runs.") from None
            raise

    def _launch(self, program: str) -> None:
        self._folder = Path(gettempdir(), f"mixliu-r-{token_hex(8)}")
        options: dict[str, Any] = {
            # R's lack of memory is told from its message, which must therefore be in English.
            "env": os.environ | {"TMPDIR": str(self._folder), "LANGUAGE": "en"},
            "stdin": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
            "start_new_session": True,  # Ctrl-C is for Python alone to act on.
        }
        if os.name == "posix":
            command = ["/bin/sh", "-c", _KEEPER]
            self._keeper = subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)
            self._keeper.wait()
        self._folder.mkdir(mode=0o700)
        self._process = subprocess.Popen([program, str(_SERVER)], stdout=subprocess.PIPE, **options)
        if self._keeper:
            _send(self._keeper, b"%d\n" % self._process.pid)
        self._replies: SimpleQueue[bytes] = SimpleQueue()
        self._printed: deque[str] = deque(maxlen=5)
        listening = (self._process.stdout, self._replies, self._printed)
        self._listener = threading.Thread(target=_listen, args=listening, daemon=True)
        self._listener.start()

    def _ask(self, request: list[Any], timeout: float) -> dict[str, Any]:
        assert self._process is not None
        message = _encoded(request)
        try:
            _send(self._process, message)
            outcome, *items = self._await_reply(self._process, timeout).split()
            if outcome == b"stopped":
                raise RunError(_STOPPED.format("by a signal"))
        except BaseException:
            self.close()
            raise
        *returned, (_, count), (_, first) = map(_decoded, items)
        for _ in range(int(count[0]) if request[0] == "fit" else 0):
            warnings.warn(first, stacklevel=1)  # R sends only its first warning's message
        values = dict(returned)
        if outcome != b"error":
            return values
        if _NO_MEMORY.search(problem := " ".join(values["message"].split())):
            self.close()
            raise MemoryError(problem)
        raise RError(problem)

    def _await_reply(self, process: subprocess.Popen[bytes], timeout: float) -> bytes:
        """Wait for R's reply and return it, or raise if R dies or `timeout` seconds pass.

        Time is counted in short waits and not by the clock, so suspending the program does not use
        up the limit.
        """
        waited, tick = 0.0, min(timeout, _TICK_SECONDS)
        while waited < timeout:
            with suppress(Empty):
                return self._replies.get(timeout=tick)
            if process.poll() is not None:
                self._listener.join(1)  # It may still be reading R's last words.
                if self._replies.empty():
                    raise _cause_of_death(process.returncode, self._printed.copy())
            elif not _is_suspended(process):
                waited += tick
        raise TimeoutError(f"R gave no answer in {timeout:g} s")


def _send(process: subprocess.Popen[bytes], message: bytes) -> None:
    assert process.stdin is not None
    with suppress(OSError):  # If R has died, waiting for its reply tells how.
        process.stdin.write(message)
        process.stdin.flush()


def _close_input(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()


def _is_suspended(process: subprocess.Popen[bytes]) -> bool:
    if not hasattr(os, "waitid"):
        return False
    try:
        return bool(os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT))
    except ChildProcessError:
        return False


def _cause_of_death(status: int, printed: deque[str]) -> Exception:
    name = {number.value: number.name for number in signal.Signals}.get(-status, "by a signal")
    if status < 0 and name not in _CRASH_SIGNALS:
        return RunError(_STOPPED.format(name))
    for line in filter(_NO_MEMORY.search, printed):
        return MemoryError(line)
    return RError(f"R quit or crashed, saying: {printed[-1]}" if printed else "R quit or crashed")


def _listen(output: IO[bytes], replies: SimpleQueue[bytes], printed: deque[str]) -> None:
    """Read R's output until it ends, putting each reply to a request on the `replies` queue.

    The last lines that R printed since its latest reply are kept in `printed`, to explain a crash.
    """
    with output:
        for line in output:
            if _REPLY in line:
                printed.clear()
                replies.put(line.partition(_REPLY)[2])
            elif line.strip():
                printed.append(line.strip()[-200:].decode(errors="replace"))


def _encoded(request: list[Any]) -> bytes:
    """Encode a request for the R process as bytes.

    The message is an R expression, followed by the binary numbers and the text that it refers to.
    """
    doubles: list[bytes] = []
    texts = bytearray()
    count = 0

    def written(value: Any) -> str:
        nonlocal count
        if value is None or isinstance(value, bool):
            return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
        if isinstance(value, str):
            texts.extend(raw := value.encode())
            return f"text({len(texts) - len(raw)},{len(raw)})"
        if isinstance(value, Mapping):
            names = ",".join(written(str(name)) for name in value)
            return f"`names<-`(list({','.join(map(written, value.values()))}),c({names}))"
        if isinstance(value, list | tuple):
            plain = value and all(isinstance(item, int | float) for item in value)
            plain = plain or (value and all(isinstance(item, str) for item in value))
            return f"{'c' if plain else 'list'}({','.join(map(written, value))})"
        array = np.asarray(value, dtype=float)
        doubles.append(array.tobytes("F"))
        count += array.size
        picked = f"v[{count - array.size}+seq_len({array.size})]"
        return f"matrix({picked},{len(array)})" if array.ndim == 2 else picked

    expression = written(request).encode()
    sizes = np.array([len(expression), count, len(texts)], dtype=np.int32)
    return b"".join([sizes.tobytes(), expression, *doubles, texts])


def _decoded(item: bytes) -> tuple[str, Any]:
    """Decode one item of R's reply into its name and its value, an array or text.

    The item is NAME:KIND:DIMENSIONS:CONTENT, with the name and the content in hexadecimal.
    """
    name, kind, dimensions, content = item.decode().split(":")
    raw, shape = bytes.fromhex(content), [int(size) for size in dimensions.split(",")]
    value: Any = NotImplemented  # neither numbers nor text
    if kind == "numbers":
        value = np.frombuffer(raw).reshape(shape, order="F")
    elif kind == "text":
        texts = raw.decode(errors="replace").split("\0")[:-1]
        value = texts[0] if len(texts) == 1 else texts
    return bytes.fromhex(name).decode(errors="replace"), value


SESSION = RSession()
