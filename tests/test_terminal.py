"""No letter prints as '?', whatever the output's encoding, and a saved table is UTF-8."""

import io
import sys

import pytest

from mixliu_cli import run_study
from mixliu_cli.terminal import spell_out_missing_characters
from tests.conftest import ROOT, mixliu
from tests.small_studies import small


def printed(text, encoding, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    spell_out_missing_characters()
    sys.stdout.write(text)
    sys.stderr.write(text)
    assert sys.stdout.buffer.getvalue() == sys.stderr.buffer.getvalue()
    return sys.stdout.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ρ Λ √SSE(σ²) ± é 山"),
        ("cp1252", r"rho Lambda root SSE(sigma²) ± é \u5c71"),
        ("ascii", r"rho Lambda root SSE(sigma2) +/- e \u5c71"),
    ],
)
def test_what_the_encoding_lacks_is_spelled_out(encoding, expected, monkeypatch):
    assert printed("ρ Λ √SSE(σ²) ± é 山", encoding, monkeypatch) == expected


def test_a_negated_sign_is_never_shown_as_its_opposite(monkeypatch):
    assert printed("≠ ≮", "ascii", monkeypatch) == r"!= \u226e"


def test_every_sign_in_the_source_has_a_spelling(monkeypatch):
    # The LaTeX writer lists characters that users may bring, and prints none of them.
    sources = [p for p in (ROOT / "mixliu_cli").rglob("*.py") if p.stem != "latex_text"]
    signs = {c for path in sources for c in path.read_text(encoding="utf-8") if not c.isascii()}
    assert [c for c in sorted(signs) if set(printed(c, "ascii", monkeypatch)) & set("?\\")] == []


@pytest.mark.parametrize("form", ["text", "markdown", "csv"])  # LaTeX is written in ASCII
def test_a_redirected_table_is_the_same_under_a_code_page(form, tmp_path):
    config = small(methods=["ml", {"method": "ridge", "name": "crête"}], folds=0, replicates=3)
    command = ["table", run_study(config, tmp_path, jobs=1).path, "--format", form]
    command += ["--caption", "山"]
    usual = mixliu(*command).stdout
    assert not usual.isascii()
    assert mixliu(*command, encoding="cp1252").stdout == usual
