import base64
import io
import re
import sys
from html import escape
from html.parser import HTMLParser

import numpy as np
import pytest
from made_up import UTM, gauges, read_tif, write_csv
from matplotlib.image import imread

from shorefield.engine import ShorefieldWarning, quantile
from shorefield.engine.io.report.figures import bars


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_carries_its_own_pictures(gauge_run):
    page = Page(gauge_run["report.html"])
    assert len(page.sources) == 5
    for source in page.sources:
        kind, content = source.split(",")
        assert kind == "data:image/png;base64"
        assert imread(io.BytesIO(base64.b64decode(content))).std() > 0.02
    assert "at 16 places" in page.text
    assert gauge_run.summary["warnings"] == []


def test_users_text_stays_text(fit_table):
    table, name = gauges(), "<script>$\\oops$ 湖</script>"
    table[name] = table.pop("value")
    table["<b>kind"] = np.resize(["a<i>", "b<u>"], len(table[name]))
    page = Page(fit_table(table, value=name, covariates=["<b>kind"])["report.html"])
    assert not page.tags & {"script", "b", "i", "u"}
    assert name in page.text
    assert "<b>kind: b<u> against a<i>" in page.text
    assert "hold the covariates at their mean" in page.text
    assert "--covariates<b>kind" in page.text
    assert len(page.sources) == 5


def test_a_run_survives_without_matplotlib(fit_table, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(ShorefieldWarning, match="no pictures"):
        result = fit_table(gauges())
    assert result["estimate.tif"].exists()
    assert "no pictures" in Page(result["report.html"]).text


def test_absent_months_are_a_gap_between_the_bars():
    heights, edges = bars(np.array([0.0, 31, 59, 151, 181]), np.array([8.0, 7, 6, 5, 4]))
    at = np.searchsorted(edges, [0, 15, 16, 59, 90, 120, 151, 181]) - 1
    assert list(heights[at]) == [8, 8, 7, 6, 0, 0, 5, 4]


def test_the_report_opens_with_the_answer_and_folds_the_technical_part(gauge_run):
    html = gauge_run["report.html"].read_text(encoding="utf-8")
    opening = html.split("<h2>")[1]
    means = np.nanmean(read_tif(gauge_run["estimate.tif"])[0], axis=(1, 2))
    assert opening.startswith("In short")
    assert f"highest on 2020-01-{means.argmax() + 1:02}, with {means.max():.4g}" in opening
    assert 0.01 < float(re.search(r"predictions were within ([\d.]+)", opening)[1]) < 0.3
    plain, folded = html.split("<details>")
    for decision in gauge_run.summary["decisions"]:
        assert escape(decision) in folded
        assert escape(decision) not in plain


def test_the_quantile_report_shows_the_days_above_the_limit(tmp_path):
    data = write_csv(tmp_path / "gauges.csv", gauges())
    result = quantile(data, tmp_path / "out", crs=UTM, nodes=60, threshold=11, units="ug/m3")
    text, days = Page(result["report.html"]).text, read_tif(result["dates_above.tif"])[0]
    assert f"of the 10 days, and the worst place on {np.nanmax(days):.1f}." in text
    assert "Expected number of dates above 11, out of 10." in text
    assert "The dashed line is the limit of 11 µg/m³." in text
    assert "lay under the 90% level" in text
