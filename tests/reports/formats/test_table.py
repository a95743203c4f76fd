"""Tables of any size, with any names, fit a terminal and a manuscript."""

import io
import re
from contextlib import redirect_stdout
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wcwidth import wcswidth

from mixliu_cli.reports.formats.latex import as_latex
from mixliu_cli.reports.formats.latex_text import latex_text
from mixliu_cli.reports.formats.table import Table, TableCell, TableRow, estimate_texts, short
from mixliu_cli.reports.formats.text import as_text
from tests.reports.typesetting import typeset

NAMES = ["φ-rule Ω", "[a]_b 山", "*50% $x^2$ <&>", "Müller-Łoś ð", "W" * 40, "kibria-geometric"]


def made_up(rows, columns):
    """Cells of every size and sign."""
    generator = np.random.default_rng(0)
    size = (len(rows), len(columns))
    values = generator.normal(size=size) * 10.0 ** generator.integers(-6, 7, size)

    def cell(value):
        cautions = "!?" if value < -1 else ""
        return TableCell(*estimate_texts(value, abs(value) / 9), best=value > 1, cautions=cautions)

    body = [TableRow(labels, [*map(cell, row)]) for labels, row in zip(rows, values, strict=True)]
    stubs = ["ρ", "n", "outliers"][: len(rows[0])]
    return Table(stubs, columns, body, "√SSE(σ²)", f"t {size}", setting="Held fixed. " * 25)


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("φ Φ ω ϕ µ", r"$\phi$ $\Phi$ $\omega$ $\phi$ $\mu$"),
        ("σ² k₁ β̂", r"$\sigma^{2}$ k${}_{1}$ $\hat{\beta}$"),
        ("Α ο ς", r"A o $\varsigma{}$"),
        ("Łoś é", r"\L{}o\'{s} \'{e}"),
        (r"\input{x} $$ <", r"\textbackslash{}input\{x\} \$\$ \textless{}"),
        ("山", "(U+5C71)"),
        ("≠ ≮", r"$\neq{}$ (U+226E)"),
        ("σ²₁ β₁,₁₂", r"$\sigma^{2}_{1}$ $\beta_{1,12}$"),
        ("n = 60, ρ = 0.9", r"$n = 60$, $\rho = 0.9$"),
        ("the n of t(3) on (-1, 3)", "the $n$ of $t$(3) on ($-1$, 3)"),
        ("lt-hkp 1-4 k=1 t.csv", "lt-hkp 1-4 k=1 t.csv"),
    ],
)
def test_latex_has_real_commands_for_letters(text, latex):
    assert latex_text(text) == latex


def test_27_methods_and_200_rows_fit_the_page(tmp_path):
    methods = [(f"{NAMES[i % len(NAMES)]} {i}",) for i in range(27)]
    scenarios = [*product("abcdefghij", "0123456789", ["none", "10% shift 10 leverage 5"])]
    alphabet = "".join(map(chr, [*range(32, 0x180), *range(0x370, 0x400), *range(0x2070, 0x20A0)]))
    tables = [made_up(scenarios, methods), made_up(methods, [*product("abcde", "ML")])]
    tables += [made_up(scenarios[:rows], methods[5:6] * 3) for rows in (3, 25, 38, 44)]
    typeset(f"{as_latex(tables)}\n\n\\raggedright {latex_text(' '.join(alphabet))}", tmp_path)


@pytest.mark.parametrize(
    ("value", "text"),
    [(16.34, "16.3"), (0.01234, ".0123"), (-0.5, "-.500"), (0.9999, "1.00"), (123456, "1.2e5")],
)
def test_short_numbers(value, text):
    assert short(value) == text


@pytest.mark.parametrize(
    ("value", "error", "decimals", "texts"),
    [
        (6.294, 0.137, None, ("6.29", ".14")),
        (16.34, 0.004, None, ("16.3", ".004")),
        (-0.0004, 0.013, None, (".000", ".013")),
        (0.99996, 0.02, None, ("1.00", ".02")),
        (0.0, 0.1, None, (".00", ".10")),
        (9182.2, 1743.0, None, ("9182", "1743")),
        (7.2e6, 1.2e7, None, ("7.2e6", "1.2e7")),
        (1.234e-7, 2e-8, None, ("1.2e-7", "2e-8")),
        (1.0, 1e-17, None, ("1.00", "")),
        (np.inf, np.nan, 2, ("inf", "")),
        (2.0, np.inf, None, ("2.00", "inf")),
        (np.nan, 1.0, None, ("–", "")),
        (-0.0004, 0.013, 2, ("0.00", "0.01")),
        (0.25, 0.0004, 2, ("0.25", "0.0004")),
    ],
)
def test_a_value_and_its_error_end_at_the_same_place(value, error, decimals, texts):
    assert estimate_texts(value, error, decimals) == texts


def test_a_wide_table_is_cut_between_groups_of_columns():
    columns = [*product("abcdefg", ["Bias", "SD", "MSE"])]
    table = Table(["n"], columns, [TableRow(("1",), [TableCell("0.1234")] * 21)], "Title")
    for text in (as_text(table, 60), as_latex([table])):
        heads = [re.findall("Bias|SD|MSE", line) for line in text.splitlines() if "SD" in line]
        assert len(heads) > 1
        assert all(head == ["Bias", "SD", "MSE"] * (len(head) // 3) for head in heads)


def test_long_labels_get_lines_of_their_own_before_errors_go_below():
    rows = [TableRow(("x" * 25, name), [TableCell("1.5", ".2")] * 4) for name in "abc"]
    lines = as_text(Table(["Law", "m"], [*zip("ABCD")], rows, "Title"), 45).splitlines()
    assert lines[2:4] == [f"Law: {'x' * 25}", "a" + "  1.5 ±.2" * 4]


@settings(max_examples=25)
@given(st.integers(1, 12), st.integers(1, 4), st.integers(1, 9), st.integers(50, 130))
def test_no_cell_is_lost_or_repeated_in_fitting_a_table(groups, letters, height, width):
    columns = [*product([f"{NAMES[i % 6]} {i}" for i in range(groups)], "ABCD"[:letters])]
    numbers = iter(range(70_000, 80_000))
    rows = [
        TableRow(
            (NAMES[row // 2], str(row)), [TableCell(str(next(numbers)), ".1") for _ in columns]
        )
        for row in range(height)
    ]
    table = Table(["a", "b"], columns, rows, "Title")
    expected = [cell.value for row in rows for cell in row.cells]
    text = as_text(table, width)
    assert max(map(wcswidth, text.splitlines())) <= width
    for shown in (text, as_latex([table])):
        assert sorted(re.findall(r"7\d{4}", shown)) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
def test_columns_stay_aligned_in_any_encoding(encoding):
    rows = [
        TableRow((name,), [TableCell("1.5", ".2"), TableCell("–")]) for name in ("λ²", "山", "x")
    ]
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)):
        text = as_text(Table(["σ"], [("ρ = 0.9",), ("α",)], rows, "SSE(β)"))
    text.encode(encoding)
    assert len({wcswidth(line) for line in text.splitlines()[1:]}) == 1
    assert ("rho = 0.9" in text) == (encoding != "utf-8")


def test_groups_of_columns_stand_apart_and_cautions_have_room():
    def made(cautions):
        row = TableRow(("x",), [TableCell("1.2345", cautions=cautions)] * 4)
        return Table(["n"], [*product("AB", ["Bias", "SD"])], [row], "Title")

    def latex_gaps(table):
        formats = re.search(r"begin{tabular}(.*)", as_latex([table]))[1]
        return [*map(int, re.findall(r"(\d+)pt", formats))]

    within, between, _ = map(len, re.findall(r"\?( +)", as_text(made("!?"))))
    assert between > within > 0
    (plain,), (within, between, _, last) = latex_gaps(made("")), latex_gaps(made("!?"))
    assert between > within > last > 0
    assert between == plain + last
