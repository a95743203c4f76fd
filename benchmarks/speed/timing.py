"""Clocks and ratios. A ratio is the median over rounds, in each of which both sides run."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

from mixliu_cli.errors import RunError
from mixliu_cli.studies.running.runner import open_pool, run_into
from mixliu_cli.studies.study import Study

ROUNDS = 5
Command = list[str | Path]
Lines = Iterator[tuple[str, str]]  # what was measured, and the result


def ratio(
    top: Callable[[], float], bottom: Callable[[], float], unit: str = "ms", rounds: int = ROUNDS
) -> str:
    return described([(top(), bottom()) for _ in range(rounds)], unit)


def described(pairs: list[tuple[float, float]], unit: str) -> str:
    ratios = [a / b for a, b in pairs]
    scale = {"s": 1, "ms": 1e3, "µs": 1e6}[unit]
    sides = " / ".join(f"{median(side) * scale:.4g}" for side in zip(*pairs, strict=True))
    spread = f"{min(ratios):.4g} to {max(ratios):.4g}; " if len(pairs) > 1 else ""
    return f"{median(ratios):.4g}× ({spread}{sides} {unit})"


def cpu_time(study: Study) -> float:
    """Seconds to compute and store a study in this process."""
    with TemporaryDirectory() as out, open_pool(1) as pool:
        began = process_time()
        run_into(study, Path(out), pool)
        return process_time() - began


def mixliu(*arguments: str | Path) -> Command:
    return [sys.executable, "-m", "mixliu_cli", *arguments]


def wall_time(*commands: Command, **environment: str) -> float:
    """Seconds to run the commands at once, each in a folder of its own."""
    with TemporaryDirectory() as folder:
        began, running = perf_counter(), []
        for number, command in enumerate(commands):
            (own := Path(folder) / str(number)).mkdir()
            running.append(
                subprocess.Popen(
                    command,
                    cwd=own,
                    env=os.environ | environment,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.PIPE,
                    encoding="utf-8",
                    errors="replace",
                )
            )
        for process in running:
            _, notices = process.communicate()
            if process.returncode:
                raise RunError(notices)
        return perf_counter() - began
