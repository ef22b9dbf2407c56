import html
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from sklearn.exceptions import NotFittedError

from sklearn_gctf import Attributes, LinkPredictor, Table, load_model, save_model
from tests.cases import ROOT
from tests.cli.shop import tables

pytestmark = pytest.mark.compiled

RATINGS, FILMS = tables()
ODD = '<script>document.title = "run"</script><img src=x>' + "long" * 30


def fit(data, **options):
    return LinkPredictor(effort="quick", n_threads=1, random_state=0).fit(data, **options)


def text_of(model, path, **options):
    model.report(path, **options)
    return " ".join(html.unescape(re.sub("<style>.*</style>|<[^>]*>", "", path.read_text("utf-8"), flags=re.S)).split())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture(scope="module")
def model():
    """Of liked films. Their genres tell, and the users' ages do not."""
    ages = pd.DataFrame({ODD: np.random.default_rng(2).normal(size=40)}, RATINGS["userId"].unique())
    likes = Table(RATINGS.query("rating > 3"), ["userId", "filmId"])
    films = Attributes(FILMS, "filmId", id="filmId", columns=["genres"])
    names = {"filmId": FILMS.set_index("filmId")["title"]}
    return fit({"likes": likes, "films": films, ODD: Attributes(ages, "userId")}, names=names)


def test_the_figures_are_those_of_the_summary(model, path):
    text, summary = text_of(model, path), model.summary_.set_index(["metric", "model"])["value"]
    assert f"It has {(RATINGS['rating'] > 3).sum()} links among 40 users and 32 films" in text
    for who, metric in ("known users and films", "NDCG@10"), ("new films", "average precision, new filmId"):
        ours, simple, without = (
            f"{summary[metric, own]:.3f}" for own in ("LinkPredictor", "popularity", "without films")
        )
        assert re.search(f"For {who}, the model beats the simple rule on [a-z ]+: {ours} against {simple}", text)
        assert re.search(f"For {who} [A-Za-z ]+: {ours}. .*?films[a-z ]+: {without} without it", text)
    hits = [f"{summary['hit rate@10', own]:.0%}" for own in ("LinkPredictor", "popularity", "neighbours")]
    lead = "{} of the tested users found something in their top ten. "
    lead += "For a simple rule that is {}, and for nearest neighbours {}."
    assert f"“likes”: which films to suggest for each user {lead.format(*hits)}" in text
    assert re.search("The side table “films” helps, for [^.]*new films. Keep it.", text) and "low side" not in text
    assert "Predictions for new users. In the test they were not clearly better" in text


def test_the_recommendations_are_the_models_by_name_with_reasons(model, path):
    text = text_of(model, path)
    user = re.search(r"For user (\d+) has", text)[1]
    best = model.top_links(1, per="userId", where={"userId": [user]})["filmId"].item()
    assert re.search(rf"For user {user} has \d+ links in the data {FILMS['title'][best - 1]}", text)
    because = next(row for row in model.reasons((user, best), 99)["because"] if row.startswith(f"user {user},"))
    assert f"Because the data has: {because}" in text
    assert re.search(r"Facts in “films” \(genres: (Action|Crime|Comedy|Romance)", text)
    assert re.search(r"For [<=]\S*Film.* has \d+ links", text_of(model, path, per="filmId"))


def test_a_loaded_model_writes_the_same_page(model, path, tmp_path):
    save_model(model, tmp_path / "model.npz")
    assert text_of(load_model(tmp_path / "model.npz"), path) == text_of(model, path)


def test_a_refusal_leaves_the_old_page(model, path):
    path.write_text("old")
    with pytest.raises(ValueError, match="all but one"):
        model.report(path, per=["userId", "filmId"])
    with pytest.raises(NotFittedError):
        LinkPredictor().report(path)
    with pytest.raises(ValueError, match="Fit it again"):
        load_model(ROOT / "tests" / "persistence" / "formats" / "version_2_average.npz").report(path)
    assert path.read_text() == "old"


RANDOM = np.random.default_rng(0)
ODD_TARGETS = {
    "too little": (np.eye(4), "could not be measured"),
    "complete": (RANDOM.normal(size=(20, 10)), "Nothing is left to recommend"),
    "three axes of counts": (RANDOM.poisson(0.3, (12, 10, 3)), "expected count"),
    "tested pairs": (np.where(RANDOM.random((20, 15)) < 0.3, np.nan, RANDOM.random((20, 15)) < 0.4), "% likely"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ODD_TARGETS)
def test_every_kind_of_target_gets_a_page_without_nan(name, path):
    target, words = ODD_TARGETS[name]
    text = text_of(fit(target), path)
    assert words in text and not re.search(r"\b(nan|inf)\b", path.read_text("utf-8"))


@pytest.mark.parametrize("names", [{"film": {1: "a"}}, {"userId": {"nobody": "a"}}, ["a"]])
def test_names_that_fit_nothing_are_refused(names):
    with pytest.raises(ValueError, match="`names`"):
        fit(Table(RATINGS, ["userId", "filmId"]), names=names)


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    switched_off = "gpu", "quic", "sync", "background-networking", "component-update"
    for flag in "headless", "no-first-run", *(f"disable-{own}" for own in switched_off):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium does not start for root otherwise
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.mark.long
@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser_the_page_fits_and_text_is_inert(width, model, browser, path):
    model.report(path, title=ODD)
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(path.as_uri())
    assert browser.title == ODD and "<b>Film " in browser.find_element(By.ID, "examples").text
    assert not browser.find_elements(By.CSS_SELECTOR, "script, img, b, a, iframe") and not browser.get_log("browser")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    bar = browser.find_element(By.CSS_SELECTOR, "#quality .bar.ours")
    share = bar.rect["width"] / bar.find_element(By.XPATH, "..").rect["width"]
    assert share == pytest.approx(model.summary_["value"][1], abs=0.01)
    first, second = (own.rect for own in browser.find_elements(By.CSS_SELECTOR, "#quality .card")[:2])
    assert (first["y"] == second["y"]) == (width > 500)
