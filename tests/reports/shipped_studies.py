"""The paper's studies, cut down to a size that a test can run."""

import yaml

from tests.conftest import ROOT, mixliu


def shipped(config, **changes):
    return yaml.safe_load((ROOT / "configs" / f"{config}.yaml").read_text()) | changes


def simulate(out, config, env=None, flags=(), **changes):
    """Run a shipped study with these keys changed, and return what is printed."""
    path = out / "config.yaml"
    path.write_text(yaml.safe_dump(shipped(config, **changes)))
    return mixliu("simulate", path, "--out", out, "--jobs", 1, *flags, env=env).stdout


def words(text):
    return " ".join(text.split())
