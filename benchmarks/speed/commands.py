"""Whole commands, by the clock on the wall."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from benchmarks.speed.cases import CONFIG, WIDE, papers_case
from benchmarks.speed.timing import Lines, mixliu, ratio, wall_time
from mixliu_cli.files.bone import cached_bone
from mixliu_cli.studies.config.shipped import shipped_config
from mixliu_cli.studies.storage.batches import batch_size
from mixliu_cli.studies.study import load_studies


def workers() -> Lines:
    one, two = (partial(wall_time, mixliu("simulate", CONFIG, "--jobs", jobs)) for jobs in "12")
    yield "j2_n60 with one worker against two", ratio(one, two, "s", rounds=3)


def memory() -> Lines:
    large, small = (_peak_megabytes(CONFIG, "--replicates", count) for count in ("20000", "2000"))
    result = f"{large / small:.2f}× ({large:.0f} / {small:.0f} MB)"
    yield "peak memory, 20,000 replicates against 2,000", result
    for design in WIDE:
        (study,) = load_studies([design.config()])
        replicates = batch_size(study, study.config.scenarios[0])
        with TemporaryDirectory() as folder:
            config = Path(folder) / "wide.yaml"
            config.write_text(yaml.safe_dump(design.config()), encoding="utf-8")
            peak = _peak_megabytes(config, "--replicates", str(replicates))
        yield f"peak memory, {design}, a full batch of {replicates}", f"{peak:.0f} MB"


def _peak_megabytes(*arguments: str | Path) -> float:
    """The most resident memory that `mixliu simulate` takes, as its own only worker."""
    # A child's peak is never below its parent's at the fork, so a small process stands between.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    with TemporaryDirectory() as out:
        command = mixliu("simulate", *arguments, "--jobs", "1", "--out", out)
        return float(subprocess.check_output([sys.executable, "-c", measure, *command]))


def published() -> Lines:
    designs = ["j2", "j3", "bone"] if cached_bone() else ["j2", "j3"]
    configs = [shipped_config(f"{design}_n{n}") for design in designs for n in (60, 100)]
    seconds = wall_time(mixliu("simulate", *configs))
    yield f"{len(configs)} published studies, all cores", f"{seconds:.0f} s"


def small_table(folder: Path) -> Path:
    """A CSV file of 200 rows from the design of `j2_n60`."""
    samples, path = papers_case(200, 1).samples, folder / "table.csv"
    table = np.column_stack([samples.response[0], samples.design[0, :, 1:]])
    np.savetxt(path, table, "%.6g", ",", header="y,x1,x2,x3,x4", comments="", encoding="utf-8")
    return path
