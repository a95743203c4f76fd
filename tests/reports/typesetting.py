"""Running pdflatex on tables."""

import re
import shutil
import subprocess

import pytest


def typeset(latex, folder):
    """Check that it compiles in a plain article and fits the page. Without pdflatex, skip."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    compile_document(f"{document}\n{latex}\n\\end{{document}}", folder)


def compile_document(document, folder):
    (folder / "paper.tex").write_text(document, encoding="ascii")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall("Overfull.*|Float too large.*|multiply defined", done.stdout)
