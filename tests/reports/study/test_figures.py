"""Which figures a study gets, and what is drawn in them."""

from unittest import mock

import pytest
from matplotlib.text import Text

from mixliu_cli import run_study
from mixliu_cli.reports.study.figures import draw_measure
from mixliu_cli.reports.study.plots import StudyFigure
from mixliu_cli.studies.statistics.summary import summarize
from mixliu_cli.studies.storage.stored_study import open_study

LINE = {"name": "secret", "J": 1, "p": 2, "n": 20, "rho": 0.5, "replicates": 10, "folds": 0}
LINE |= {"methods": "ml", "algorithms": "em"}


class Drawn:
    """A figure as it was just before saving."""

    def __init__(self, figure, name, caption):
        self.figure, self.name, self.caption = figure, name, caption
        self.texts = {text.get_text() for text in figure.findobj(Text)}
        self.legend = {
            text.get_text(): (line.get_color(), line.get_marker())
            for legend in figure.legends
            for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)
        }
        self.ticks = [" ".join(t.get_text().split()) for t in figure.axes[-1].get_xticklabels()]


def drawn(study, measure="sse_beta", of_the_paper=False, statistic=None):
    """Return each figure by its name, and the names of those on the page."""
    summary = summarize(open_study(study.path))
    with mock.patch.object(StudyFigure, "of", lambda *parts: StudyFigure(Drawn(*parts), b"")):
        figures = [*draw_measure(summary, measure, of_the_paper, statistic)]
    on_page = [each.picture.name for each in figures if each.on_page]
    return {each.picture.name: each.picture for each in figures}, on_page


@pytest.fixture
def figure_of(tmp_path):
    def only_figure(**keys):
        (figure,) = drawn(run_study(LINE | keys, tmp_path, jobs=1))[0].values()
        return figure

    return only_figure


@pytest.mark.slow
def test_three_factors_give_small_multiples_and_intervals_a_zip_plot(grid, grid_page):
    figures = {path.stem for path in (grid.path / "figures").glob("*.pdf")}
    assert figures >= {"sse_beta", "coverage_beta", "width_sigma2", "zip_coefficients"}
    assert not figures & {"sse_pi", "coverage_pi", "zip_weights"}
    page = grid_page.read_text(encoding="utf-8")
    assert "Each row of panels" in page
    assert "nested-loop" not in page


def test_four_factors_give_a_nested_loop(figure_of):
    factors = {"p": [1, 2], "n": [20, 30], "sigma": [1, 2], "errors": ["normal", "laplace"]}
    figure = figure_of(**factors, exclude=[{"p": 2, "n": 20}])
    assert "12 scenarios, as a nested-loop plot" in figure.caption


def test_n_and_rho_keep_a_file_for_each_n_but_share_a_table(tmp_path):
    study = run_study(LINE | {"n": [20, 30], "rho": [0.5, 0.9]}, tmp_path, jobs=1)
    figures, on_page = drawn(study)
    assert ([*figures], on_page) == (["sse_beta", "sse_beta_n20", "sse_beta_n30"], ["sse_beta"])
    assert "for n = 30:" in figures["sse_beta_n30"].caption
    assert repr(study).count("SSE(β)") == 1


def test_methods_differ_in_look_and_only_the_papers_studies_have_daggers(tmp_path):
    methods = ["ml", "ridge", "lt-hkp", "lt-itr", "eb", "liu", "kibria-lukman"]
    methods += [{"name": f"k{k}", "method": "ridge", "k": k} for k in range(1, 8)]
    study = run_study(LINE | {"methods": methods, "n": [20, 30]}, tmp_path, jobs=1)
    figure = drawn(study)[0]["sse_beta"]
    assert len({colour for colour, _ in figure.legend.values()}) == len(methods)
    assert not [text for text in figure.texts if "†" in text or "secret" in text]
    figure = drawn(study, of_the_paper=True)[0]["sse_beta"]
    assert {"Ridge", "†EB"} <= {*figure.legend}
    assert "† marks" in figure.caption


def test_a_listed_option_is_the_axis(figure_of):
    grid = [0.1, 0.5, 2]
    figure = figure_of(methods=["ml", {"method": "ridge", "k": grid}, {"method": "liu", "d": grid}])
    assert [*figure.legend] == ["ML", "Ridge", "Liu"]
    assert figure.ticks == ["0.1", "0.5", "2"]
    assert "k, d" in figure.texts


def test_a_crowded_panel_has_no_bars_and_its_caption_agrees(figure_of):
    figure = figure_of(methods=["ml", {"method": "ridge", "k": [*range(1, 17)]}])
    assert len(figure.figure.axes[0].lines) == 2 + 1  # and the frame
    assert "bar" not in figure.caption


def test_with_one_method_the_algorithms_are_the_lines(figure_of):
    figure = figure_of(J=2, start="truth", algorithms=["em", "cem"], n=[40, 50])
    assert [*figure.legend] == ["EM", "CEM"]


def test_levels_of_a_factor_of_the_fit_are_lines(figure_of):
    figure = figure_of(family=["gaussian", "t"], n=[20, 30])
    assert [*figure.legend] == ["Family: gaussian", "Family: t"]
    assert len({*figure.legend.values()}) == 2


def test_one_scenario_has_the_methods_along_the_axis(figure_of):
    figure = figure_of(methods=["ml", "ridge"])
    assert (figure.ticks, figure.legend) == (["ML", "Ridge"], {})


def test_factors_that_are_not_crossed_share_the_axis(figure_of):
    far = {"share": 0.1, "shift": 9}
    excluded = {"outliers": far, "errors": ["laplace", "t"]}
    figure = figure_of(errors=["normal", "laplace", "t"], outliers=["none", far], exclude=excluded)
    assert figure.ticks == ["normal", "Laplace", "t(5)", "normal; Outliers: 10% shift 9"]


def test_a_caption_names_who_lacks_replicates(flaky):
    caption = drawn(flaky, "coverage_beta")[0]["coverage_beta"].caption
    assert "may flatter gives-up and no-se." in caption


def test_lists_without_a_common_grid_get_a_figure_each(tmp_path):
    methods = ["ml", {"method": "ridge", "k": [1, 9]}, {"method": "lasso", "penalty": [0.1, 0.2]}]
    figures, _ = drawn(run_study(LINE | {"methods": methods}, tmp_path, jobs=1))
    assert {name: (each.ticks, [*each.legend]) for name, each in figures.items()} == {
        "sse_beta_k": (["1", "9"], ["ML", "Ridge"]),
        "sse_beta_penalty": (["0.1", "0.2"], ["ML", "Lasso"]),
    }


def test_an_excluded_scenario_gets_no_panel(figure_of):
    keys = {"rho": [0.1, 0.5, 0.9], "n": [20, 30], "sigma": [1, 2]}
    figure = figure_of(**keys, exclude=[{"n": 30, "sigma": 2}])
    assert sum("σ = " in text for text in figure.texts) == 3


def test_odd_and_long_names_of_methods_are_in_the_legend(figure_of):
    names = ["_mine", "a" * 75 + "_1", "a" * 75 + "_2"]
    first, *long = figure_of(
        methods=[{"method": "ml", "name": x} for x in names], n=[20, 30], rho=None, p=1
    ).legend
    assert first == "_mine"
    assert [(label[:3], label[-2:]) for label in long] == [("aaa", "_1"), ("aaa", "_2")]
