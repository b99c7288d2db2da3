"""The report's page in a real browser, opened from a file with the network off."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from gridid.benchmarks.cli import main
from gridid.benchmarks.report.building import rankings_of
from gridid.benchmarks.report.entrants import labelled
from gridid.benchmarks.report.shipped import FOLDER
from gridid.benchmarks.report.summary import percent
from gridid.benchmarks.sweep.store import read_results

BROWSERS = ("google-chrome", "chromium", "chromium-browser")  # on Ubuntu the last only calls snap
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
FLAGS += " disable-component-update disable-sync disable-dev-shm-usage window-size=1200,900"
NAME = "</script><img src=x onerror=alert(1)><b>mine</b> &amp; %{x}"


@pytest.fixture(scope="module")
def browser():
    binary, driver = next(filter(shutil.which, BROWSERS), None), shutil.which("chromedriver")
    if not (binary and driver):
        stop = pytest.fail if os.environ.get("GRIDID_NEEDS_BROWSER") else pytest.skip
        stop("there is no Chromium or Chrome with its chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which(binary)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + (["no-sandbox"] if is_root else []):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.set_network_conditions(offline=True, latency=0, throughput=0)
        yield opened


@pytest.fixture(scope="module")
def rows():
    """Part of a shipped leaderboard, with one method under a name that looks like markup."""
    table = read_results(FOLDER / "standard").query("feeder in ['ieee8', 'ieee37']")
    return table.replace({"method": {"chow_liu": NAME}})


@pytest.fixture(scope="module")
def address(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    rows.to_csv(folder / "results.csv", index=False)
    assert main(["report", str(folder), "--alone"]) == 0
    return Path(folder, "report", "index.html").as_uri()


@pytest.fixture
def page(browser, address):
    browser.get(address)
    WebDriverWait(browser, 60).until(lambda _: found(browser, "#curves .scatterlayer .trace"))
    yield browser
    assert browser.get_log("browser") == []


def found(page, selector):
    return page.find_elements("css selector", selector)


def pick(page, **choices):
    for name, text in choices.items():
        Select(found(page, f"#{name}")[0]).select_by_visible_text(text)


def ranking(page):
    names, scores = (found(page, f"#ranking tbody td:nth-child({k})") for k in (2, 3))
    return [(a.text.removesuffix(" †"), b.text) for a, b in zip(names, scores, strict=True)]


def expected(rows, query, track="magnitude-blind"):
    (own,) = rankings_of(labelled(rows[rows["track"] == track].query(query)))
    return own.table.set_index("method")["error"]


def as_shown(errors):
    return [(method, percent(error)) for method, error in errors.items()]


def test_the_ranking_and_the_curves_follow_the_pickers(page, rows):
    assert ranking(page) == as_shown(expected(rows, "observability == 1"))
    pick(page, track="Phasors; topology unknown", feeder="ieee37", noise_level="0.01")
    pick(page, observability="60%", samples="500")
    case = "feeder == 'ieee37' and observability == 0.6 and samples == 500 and noise_level == "
    errors = expected(rows, case + "0.01", "phasor-blind")
    assert ranking(page) == as_shown(errors)
    assert found(page, "#answer")[0].text.startswith(f"{errors.index[0]} is best")
    curve = page.execute_script("return document.getElementById('over-noise_level').data[1].y")
    levels = ("0", "0.001", "0.01", "0.1")
    second = [expected(rows, case + level, "phasor-blind")[errors.index[1]] for level in levels]
    assert curve == pytest.approx([100 * error for error in second], rel=1e-3)

    pick(page, score="Lines found")
    own = labelled(rows).query(case + "0.01 and track == 'phasor-blind'")
    own = own.groupby("label")["jaccard"].mean()
    shown = pd.Series(dict(ranking(page))).astype(float)
    assert shown.is_monotonic_decreasing and (shown - own).abs().max() < 0.006


def test_the_map_names_each_winner_and_leads_to_its_ranking(page, rows):
    pick(page, feeder="ieee8")
    for level, share in (("0.01", "1"), ("0.1", "0.45")):
        case = f"feeder == 'ieee8' and noise_level == {level} and observability == {share}"
        errors = expected(rows, case)
        square = page.find_element("id", f"square-{level}-{share}")
        assert square.text.splitlines()[0] == errors.index[0]
        square.click()
        assert ranking(page) == as_shown(errors)
        table = found(page, "#ranking")[0].text
        assert ("laplacian_sweep †" in table) == ("Jaccard" not in table) == (share != "1")


def test_it_works_by_keyboard_alone(page):
    def press(*keys):
        ActionChains(page).send_keys(*keys).perform()
        return page.switch_to.active_element

    order = [press(Keys.TAB).get_attribute("id") for _ in range(3)]
    before = ranking(page)
    assert order == ["setup", "track", "feeder"]
    assert press(Keys.DOWN).get_attribute("id") == "feeder" and ranking(page) != before
    while press(Keys.TAB).tag_name != "button":
        pass
    assert press(Keys.TAB, Keys.ENTER).get_attribute("aria-pressed") == "true"
    assert Select(found(page, "#noise_level")[0]).first_selected_option.text == "0.001"


def test_it_fits_a_phone(page, address):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = "return document.documentElement.scrollWidth"
    try:
        WebDriverWait(page, 20).until(lambda _: page.execute_script(width) == 360)  # when narrowed
        page.get(address)
        WebDriverWait(page, 60).until(lambda _: found(page, "#curves svg"))
        assert page.execute_script(width) == 360
        assert all(part.size["width"] > 140 for part in found(page, "select, #curves > div"))
    finally:
        page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_tables_need_no_script(browser, address):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(address)
        assert not found(browser, "#explorer")[0].is_displayed()
        assert NAME in [cell.text for cell in found(browser, ".ranking td:nth-child(2)")]
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_names_stay_text(page):
    place = next(k for k, (name, _) in enumerate(ranking(page)) if name == NAME)
    hover = "Plotly.Fx.hover('over-noise_level', [{curveNumber: arguments[0], pointNumber: 1}])"
    page.execute_script(hover, place)
    assert NAME in found(page, ".hovertext")[0].get_attribute("textContent")
    assert NAME in found(page, "#key")[0].text and not found(page, "b, img:not([alt])")
