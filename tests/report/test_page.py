"""The page in a real browser, from a file."""

import shutil

import matplotlib
import numpy as np
import pytest
import xarray as xr
from selenium import webdriver

from reproc.report.page import render_report
from tests.support.datasets import frames
from tests.support.reports import record_of, result_of

ODD = """javascript:"'></pre></title><script>document.title='ran'</script>"""
ODD += """<b id=odd>{{7*7}} $\\x{$ 雨&amp;"""


@pytest.fixture(scope="module")
def page():
    data = frames(np.arange(48).reshape(3, 4, 4), "RATE")
    data["RATE"].attrs |= {"long_name": ODD, "units": "$\\x{$"}
    score = xr.Dataset({"rmse": 1.5, "$\\x{$": 2.0})
    results = [
        result_of("$\\x{$", data),
        result_of(ODD, data, "rain_rate", {ODD: ODD}),
        *(
            result_of("scores", score, "verify", {"factor": factor, ODD: method})
            for factor in (2, 4)
            for method in (ODD, "$\\x{$")
        ),
    ]
    with matplotlib.rc_context({"text.usetex": True}):  # a user's own matplotlibrc
        text = render_report(record_of(ODD), results)
        assert matplotlib.rcParams["text.usetex"]
    return text


@pytest.fixture(scope="module")
def browser(page, tmp_path_factory):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not installed")
    file = tmp_path_factory.mktemp("report") / "report.html"
    file.write_text(page, "utf-8")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        *("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--no-proxy-server"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.get(file.as_uri())
        yield chrome


def each(browser, selector, expression):
    script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
    return browser.execute_script(script, selector)


def test_every_figure_is_drawn_whatever_the_text(page):
    assert "could not be drawn" not in page
    assert page.count("data:image/png") == 3


def test_a_file_name_that_is_not_utf8_can_be_written():
    assert b"caf\\udce9.h5" in render_report(record_of("caf\udce9.h5"), []).encode()


def test_the_combinations_of_a_step_share_a_row():
    record = record_of()
    record["steps"] = [
        {**record["steps"][0], "sweep": {"f": f}, "parameters": {"f": f, "accept": 0, "by": None}}
        for f in (2, 4)
    ]
    page = render_report(record, [])
    assert page.count("f: 2 | 4, accept: 0</td>") == page.count('href="./radar"') == 1


def test_the_page_needs_nothing_else(browser):
    assert each(browser, "img", "e.naturalWidth > 300") == [True] * 3
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


def test_text_stays_text(browser):
    assert browser.title == f"{ODD} · reproc"
    assert each(browser, "script, #odd", "e.outerHTML") == []
    assert each(browser, "h1, .warnings li, code", "e.textContent") == [ODD] * 3
    assert ODD in each(browser, "#output-2 td", "e.textContent")
    assert set(each(browser, "a", "e.protocol")) == {"file:"}


@pytest.mark.parametrize("width", [420, 1400])
def test_the_page_fits_the_window(browser, width):
    browser.set_window_size(width, 800)
    assert each(browser, "html", "e.scrollWidth <= e.clientWidth") == [True]
