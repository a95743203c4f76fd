"""Names in other scripts are drawn with an installed font, or else the user is told."""

import io

import pytest
from matplotlib import font_manager

from mixliu_cli.reports.formats import figure_style
from mixliu_cli.reports.formats.figure_style import figure_bytes, journal_figure


@pytest.fixture(autouse=True)
def _forget_fonts():
    yield
    figure_style._fonts_for.cache_clear()


def test_an_installed_font_is_borrowed(recwarn):
    with journal_figure(1) as figure:
        figure.text(0.5, 0.5, "収入 β")
        if not figure_style.borrow_fonts(figure):
            pytest.skip("no font with Chinese characters is installed")
        figure.savefig(io.BytesIO())  # warns of each box that it draws
        assert b"LastResort" not in figure_bytes(figure, "pdf")
    assert not [str(warning.message) for warning in recwarn if "Glyph" in str(warning.message)]


def test_without_one_there_is_one_notice(monkeypatch, caplog):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    for extension in ("png", "svg"):
        with journal_figure(1) as figure:
            figure.text(0.5, 0.5, "収入 β")
            figure_bytes(figure, extension)
    assert caplog.text.count("boxes for 入 収") == 1
