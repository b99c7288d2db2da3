"""The report's page in a real browser, opened from a file with the network off."""

import os
import shutil
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from gridid.benchmarks.cli import main
from gridid.benchmarks.report.entrants import labelled
from gridid.benchmarks.report.ranking import rankings_of
from gridid.benchmarks.report.shipped import shipped_rows
from gridid.benchmarks.report.summary import as_ranked

BROWSERS = ("google-chrome", "chromium", "chromium-browser")  # on Ubuntu the last only calls snap
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
FLAGS += " disable-component-update disable-sync disable-dev-shm-usage window-size=1200,900"
VOLTAGES = "Voltages: how the network behaves at the meters"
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
    table = shipped_rows("standard").query("feeder in ['ieee8', 'ieee37']")
    return table.replace({"method": {"chow_liu": NAME}})


@pytest.fixture(scope="module")
def address(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    rows.to_csv(folder / "results.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridid.benchmarks.report.manuscript.column_pdf", lambda figure: b"%PDF")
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
    rows = "[...document.querySelectorAll('#ranking tbody tr')]"
    texts = page.execute_script(f"return {rows}.map(r => [...r.cells].map(c => c.textContent))")
    return [(int(rank), name.removesuffix(" †"), score) for rank, name, score, *_ in texts]


def expected(rows, query, question, track="magnitude-blind"):
    rankings = rankings_of(labelled(rows[rows["track"] == track].query(query)))
    (own,) = (ranking for ranking in rankings if ranking.name == question)
    metric = own.question.metric
    return [(row.rank, row.method, as_ranked(metric, row.score)) for row in own.table.itertuples()]


def test_the_page_opens_with_the_ranking_in_rankings_csv(page, address):
    table = pd.read_csv(Path(url2pathname(urlparse(address).path)).with_name("rankings.csv"))
    table = table.query("track == 'magnitude-blind' and not partly_metered")
    for k, (_, ranked) in enumerate(table.groupby("question", sort=False)):
        Select(found(page, "#score")[0]).select_by_index(k)
        shown = [(rank, name.removesuffix(" (ours)")) for rank, name, _ in ranking(page)]
        assert shown == list(zip(ranked["rank"], ranked["method"], strict=True))


def test_the_ranking_and_the_curves_follow_the_pickers(page, rows):
    assert ranking(page) == expected(rows, "observability == 1", "topology")
    pick(page, track="Phasors; topology unknown", feeder="ieee37", noise_level="0.01")
    pick(page, observability="60%", samples="500", score=VOLTAGES)
    case = "feeder == 'ieee37' and observability == 0.6 and samples == 500 and noise_level == "
    places = expected(rows, case + "0.01", "voltages", "phasor-blind")
    assert ranking(page) == places
    curve = page.execute_script("return document.getElementById('over-noise_level').data[1].y")
    for level, drawn in zip(("0", "0.001", "0.01", "0.1"), curve, strict=True):
        there = expected(rows, case + level, "voltages", "phasor-blind")
        assert (places[1][1], f"{drawn:.3g}%") in [place[1:] for place in there]

    pick(page, score="Lines found")
    own = labelled(rows).query(case + "0.01 and track == 'phasor-blind'")
    own = own.groupby("label")["jaccard"].mean()
    shown = pd.Series({name: float(score) for _, name, score in ranking(page)})
    assert shown.is_monotonic_decreasing and (shown - own).abs().max() < 0.0006


def test_the_map_names_the_first_rank_and_leads_to_its_ranking(page, rows):
    pick(page, feeder="ieee8", score=VOLTAGES)
    for level, share in (("0.01", "1"), ("0.1", "0.45")):
        case = f"feeder == 'ieee8' and noise_level == {level} and observability == {share}"
        places = expected(rows, case, "voltages")
        firsts = [name for rank, name, _ in places if rank == 1]
        square = page.find_element("id", f"square-{level}-{share}")
        title = square.text.splitlines()[0].replace(" †", "")
        assert title == (" = ".join(firsts) if len(firsts) < 3 else f"{len(firsts)} tie")
        square.click()
        assert ranking(page) == places
        assert ("laplacian_sweep †" in found(page, "#ranking")[0].text) == (share != "1")


def test_no_case_has_a_best_method_that_ties_or_looks_like_the_next(page):
    verdicts = page.execute_script("""
        return data.cases.flatMap((here) => Object.keys(here.rankings).map((score) => {
          const rows = ranking(here, score);
          const firstTwo = rows.slice(0, 2).map((row) => [row.rank, shown(row.value, score)]);
          return [verdict(here, rows, score).includes(" is best"), ...firstTwo];
        }))""")
    with_a_best = [places for is_best, *places in verdicts if is_best]
    assert 50 < len(with_a_best) < len(verdicts)
    assert all(first[0] < second[0] and first[1] != second[1] for first, second in with_a_best)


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
    place = next(k for k, (_, name, _) in enumerate(ranking(page)) if name == NAME)
    hover = "Plotly.Fx.hover('over-noise_level', [{curveNumber: arguments[0], pointNumber: 1}])"
    page.execute_script(hover, place)
    assert NAME in found(page, ".hovertext")[0].get_attribute("textContent")
    assert NAME in found(page, "#key")[0].text and not found(page, "b, img:not([alt])")
