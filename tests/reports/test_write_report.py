"""`mixliu report`, on the paper's studies and on awkward ones."""

import io
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from mixliu_cli.reports.formats.figure_style import assign_looks
from mixliu_cli.reports.formats.passages import Paragraph, to_markdown
from mixliu_cli.reports.formats.table import plain_table
from mixliu_cli.reports.study.plots import set_scale
from tests.conftest import mixliu
from tests.reports.shipped_studies import shipped

pytestmark = pytest.mark.slow

PLUGINS = """
def broken(X, y, J, rng):
    raise ValueError("no fit")
"""
MARKUP = "<b>$x^$</b>"
SMALL = {"J": 2, "p": 2, "n": 40, "rho": 0.9, "replicates": 12, "starts": 2, "folds": 0} | {
    "truth": {"weights": [0.5, 0.5], "coefficients": [[1, 2, 3], [0, -2, -1]], "variances": [1, 1]}
}
ONE_LINE = {"J": 1, "truth": {"weights": [1], "coefficients": [[1, 2, 3]], "variances": [1]}}
AWKWARD = {
    "mixed": SMALL
    | {"methods": ["ml", "eb", "broken", {"name": "_k 1", "method": "ridge", "k": 1}]},
    "one_line": SMALL | ONE_LINE | {"n": [40, 20], "methods": ["ml"], "replicates": 1, "folds": 2},
    "no_rho": SMALL | {"p": None, "rho": None, "data": "data.csv", "covariates": [MARKUP, "z"]},
    "hopeless": SMALL | {"methods": ["broken"]},
}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def simulate(out, configs, *options):
    for name, config in configs.items():
        (out / f"{name}.yaml").write_text(yaml.safe_dump(config))
    paths = [out / f"{name}.yaml" for name in configs]
    mixliu("simulate", *paths, "--out", out, "--jobs", 1, *options)


def report(folder):
    return " ".join(mixliu("report", folder, env={"MIXLIU_CACHE": folder / "none"}).stdout.split())


def figures(study):
    return {path.name for path in (study / "figures").iterdir()}


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    out = tmp_path_factory.mktemp("awkward")
    (out / "plugins.py").write_text(PLUGINS)
    rows = np.random.default_rng(0).normal(size=(50, 2))
    pd.DataFrame(rows, columns=[MARKUP, "z"]).to_csv(out / "data.csv", index=False)
    simulate(out, AWKWARD, "--plugin", out / "plugins.py")
    report(out)
    return out


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    configs = {
        "a": shipped("j2_n60", rho=[0.9, 0.99], replicates=200),
        "b": shipped("standard/j2_n60", rho=[0.9], replicates=20, folds=0),
        "c": shipped("j2_n100", rho=[0.9], replicates=200, folds=0, protocol="standard"),
        "mine": SMALL | ONE_LINE,
    }
    simulate(out, configs)
    (out / "said.txt").write_text(report(out), encoding="utf-8")
    return out


def test_the_page_needs_no_other_file(paper):
    page = Page(paper)
    assert {address.split(",")[0] for address in page.addresses if address[0] != "#"} == {
        "data:image/png;base64"
    }
    assert not page.tags & {"script", "link"}


def test_the_papers_tables_come_first_and_other_studies_apart(paper):
    html = (paper / "report.html").read_text(encoding="utf-8")
    sections = dict(re.findall(r'<section id="(.*?)">(.*?)</section>', html, re.DOTALL))
    assert list(sections) == ["tables", "claims", "findings", "paper-studies", "studies"]
    unfolded = re.sub(r"<details>.*?</details>", "", html.partition('id="findings"')[0], flags=re.S)
    assert re.findall("<h4>(Table .)", unfolded) == ["Table 1"]
    assert "(16.7)" in unfolded
    assert "is typically" in unfolded
    for detail in ('class="notice"', "paired bootstrap", "all cases"):
        assert detail not in unfolded
        assert detail in html
    assert re.findall("<h3>(.*?)</h3>", sections["studies"]) == ["mine"]
    for part in ("Fit statuses", "replicates: 12", f"numpy {np.__version__}"):
        assert part in sections["studies"]


def test_the_reproduction_leads_with_tables_and_sentences_and_ends_with_rules(paper):
    markdown = (paper / "REPRODUCTION.md").read_text(encoding="utf-8")
    marks = ["### Table 1", "(16.7)", "is typically", "Left out", "paired bootstrap", "all cases"]
    assert sorted(marks, key=markdown.index) == marks


def test_what_is_left_out_is_named_everywhere(paper):
    markdown = (paper / "REPRODUCTION.md").read_text(encoding="utf-8").replace("\\", "")
    for text in (markdown, Page(paper).text, (paper / "said.txt").read_text(encoding="utf-8")):
        assert "bone_n60, bone_n100 (528 printed numbers)" in text
        assert "Claim 7 is not judged" in text
        assert "standard_j2_n60 has fewer than 200 replicates" in text
        assert "j2_n100 was run under the standard protocol" in text
    # Claim 4 has 2 values of ρ × 3 algorithms × 2 statistics, all from j2_n60.
    assert re.search(r"\| 4\. .* of 12 cases .* \| not judged \|", markdown)
    assert "mine" not in markdown


def test_the_outcome_is_the_same_wherever_it_is_made(paper, tmp_path):
    for name in ("j2_n60", "j2_n100", "standard_j2_n60"):
        shutil.copytree(paper / name / "replicates", tmp_path / name / "replicates")
    report(tmp_path)
    linked = re.findall(r"\]\((.*?)\)", (paper / "REPRODUCTION.md").read_text(encoding="utf-8"))
    assert {f"figures/{name}" for name in figures(paper)} == set(linked) != set()
    for file in ("REPRODUCTION.md", "j2_n60/pairs.csv", *linked):
        assert (tmp_path / file).read_bytes() == (paper / file).read_bytes()
    assert all((paper / file).stat().st_size < 100_000 for file in linked)


def test_ranks_are_of_the_summarised_numbers(paper):
    ranks = pd.read_csv(paper / "j2_n60/ranks.csv")
    both = ranks.merge(pd.read_csv(paper / "j2_n60/summary.csv"))
    assert len(both) == 2 * 12 * 4 * 2
    expected = both["median"].where(both["statistic"] == "median", both["upper"])
    np.testing.assert_allclose(both["value"], expected)
    collinear = ranks.query("rho == 0.99 and measure == 'sse_beta' and statistic == 'median'")
    assert set(collinear.nlargest(3, "rank")["method"]) == {"ml"}


def test_each_study_gets_the_figures_that_it_can_have(paper, awkward):
    sses = {"sse_beta", "sse_pi", "sse_sigma2"}
    expected = {
        paper / "j2_n60": {f"{measure}_n60" for measure in (*sses, "rmsep")},
        awkward / "mixed": {*sses, "ari", "model_error", "misclassification"},
        awkward / "no_rho": {*sses, "ari", "model_error", "misclassification"},
        awkward / "one_line": {
            "sse_beta",
            "sse_sigma2",
            "rmsep",
            "heldout_log_likelihood",
            "model_error",
        },
    }
    for study, names in expected.items():
        assert figures(study) == {
            f"{name}.{kind}" for name in names for kind in ("pdf", "png", "tex")
        }
    assert (paper / "j2_n60/figures/sse_pi_n60.pdf").read_bytes().startswith(b"%PDF")


def test_a_method_keeps_its_colour(awkward):
    def shows(study, method):
        image = Image.open(io.BytesIO((awkward / study / "figures/sse_beta.png").read_bytes()))
        colour = 255 * np.array(to_rgb(assign_looks([method])[method].colour))
        return abs(np.array(image.convert("RGB")) - colour).max(axis=2).min() < 12

    assert shows("mixed", "eb")
    assert shows("no_rho", "ridge")
    assert not shows("mixed", "ridge")


@pytest.mark.parametrize(
    ("bounds", "scale", "within"),
    [
        ([12, 16, 22], "linear", (11, 23)),
        ([1, 10, 1e4], "log", (0.5, 2e4)),
        ([-900, -2, 1], "linear", (-1000, 50)),
        ([0, 0, 0], "linear", (-1, 1)),
        ([1e-33, 0.002, 0.2], "log", (1e-3, 1)),  # a weight that is exact but for rounding
        ([1, 500, 1e200], "log", (0.5, 1e3)),
        ([1, 2, np.inf], "linear", (0, 3)),
    ],
)
def test_the_scale_suits_the_values(bounds, scale, within):
    axes = Figure().subplots()
    bottom, top = set_scale(axes, np.array([bounds], dtype=float))
    assert axes.get_yscale() == scale
    assert within[0] < bottom < bounds[1] < top < within[1]


def test_without_the_papers_studies_nothing_is_said_of_it(awkward):
    assert not (awkward / "REPRODUCTION.md").exists()
    assert "claims" not in Page(awkward).text


def test_a_failing_plugin_has_no_rank_and_is_reported(awkward):
    ranks = pd.read_csv(awkward / "mixed/ranks.csv")
    medians = ranks.query("statistic == 'median' and measure == 'sse_beta'")
    assert (len(medians), list(medians["method"][medians["rank"].isna()])) == (8, ["broken"])
    assert "In mixed, a plug-in failed in 12 fits" in Page(awkward).text
    assert "EB EM" in Page(awkward).text
    assert "†" not in Page(awkward).text


def test_users_text_stays_text(awkward):
    page = Page(awkward)
    assert MARKUP in page.text
    assert "b" not in page.tags
    markdown = to_markdown([Paragraph("_a_ <b>"), plain_table(["x"], [["a|b"]])], "figures")
    assert markdown == "\\_a\\_ \\<b\\>\n\n| x |\n| --- |\n| a\\|b |\n"


def test_a_partial_study_is_ranked_on_the_replicates_that_all_have(tmp_path):
    first = SMALL | ONE_LINE | {"methods": ["ml"], "algorithms": ["em"], "rho": [0.5, 0.9]}
    second = first | {"methods": ["ml", "ridge"], "replicates": 20}
    simulate(tmp_path, {"part": first | {"methods": ["ml", "ridge"], "rho": 0.5}})
    simulate(tmp_path, {"part": first | {"replicates": 20, "rho": 0.5}})
    stored = set(tmp_path.rglob("*.parquet"))
    simulate(tmp_path, {"part": second})
    for path in set(tmp_path.rglob("*.parquet")) - stored:
        path.unlink()
    report(tmp_path / "part")
    pairs = pd.read_csv(tmp_path / "part/pairs.csv")
    assert (set(pairs["replicates"]), set(pairs["rho"])) == ({12}, {0.5})
    assert "part is partial: 32 of 80 rows" in Page(tmp_path / "part").text


def test_a_study_that_has_only_begun(paper, tmp_path):
    shutil.copy(paper / "j2_n60/study.json", tmp_path)
    assert "None of the paper's 768 printed numbers could be compared" in report(tmp_path)


def test_a_folder_without_studies_is_bad_input(tmp_path):
    assert "holds no results" in mixliu("report", tmp_path, expect=2).stderr


def findings(study):
    report(study.path)
    html = (study.path / "report.html").read_text(encoding="utf-8")
    return re.findall(r'<section id="findings">(.*?)</section>', html, re.DOTALL)[0]


def test_levels_of_a_factor_of_the_fit_are_ranked_against_each_other(heavy):
    assert '<td class="words">ML (Family: t)</td>' in findings(heavy)
    pairs = pd.read_csv(heavy.path / "pairs.csv").query("measure == 'sse_beta'")
    pair = pairs.query("errors == 't(1)' and family == 't' and statistic == 'median'")
    assert pair[["rival_family", "verdict"]].to_numpy().tolist() == [["gaussian", "better"]]


def test_table_and_report_agree_on_who_is_first(flaky):
    assert "best of each column" in findings(flaky)
    ranks = pd.read_csv(flaky.path / "ranks.csv").query("measure == 'sse_beta'")
    for name, statistic in (("median", "median"), ("tail", "upper")):
        done = mixliu("table", flaky.path, "--statistic", statistic, "--format", "csv")
        marks = pd.read_csv(io.StringIO(done.stdout), index_col="method")["value_mark"]
        first = ranks[(ranks["statistic"] == name) & (ranks["rank"] == 1)]["method"]
        assert [*first] == [*marks.index[marks.str.contains("best|tied")]]
        assert [*marks.index[marks.str.contains("best")]] == ["always", "no-se"]


def test_a_lone_estimator_has_its_tables_and_no_ranks(tmp_path):
    tables = {"name": "mine", "statistic": "bias", "caption": MARKUP}
    config = SMALL | ONE_LINE | {"methods": "ml", "algorithms": "em", "tables": tables}
    simulate(tmp_path, {"lone": config})
    report(tmp_path)
    page = Page(tmp_path)
    assert page.text.index(MARKUP) < page.text.index("for a methods section")
    assert "rank" not in page.text.lower()
