"""The page, in headless Chromium. These tests are skipped if `chromedriver` is not on the path."""

import shutil

import pytest

import neuralseq
from neuralseq import Sentence
from neuralseq.tagging import FeatureCRF
from tests.serving.conftest import SAVED, wait_until

pytestmark = pytest.mark.slow

MARKUP = ["<script>window.ran=1</script>", '"><img/src=x/onerror=window.ran=1>']


@pytest.fixture(scope="module")
def browser():
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("chromedriver is not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
    return browser.execute_script(script, selector)


def label(browser, model, text, split="text"):
    """Fill in the form, and wait for a result or an error."""
    wait_until(lambda: texts(browser, "#model option"))
    browser.execute_script(
        "for (const [id, value] of Object.entries(arguments[0])) document.getElementById(id).value = value;"
        "document.getElementById('results').replaceChildren()",
        {"model": model, "text": text, "split": split},
    )
    browser.find_element("tag name", "button").click()
    wait_until(lambda: texts(browser, "article") or texts(browser, "#error") != [""])


def test_each_kind_of_prediction_is_shown_with_its_confidences(serve, browser):
    text, names = (
        "Maria flew to Lisbon.",
        ("nested", "biaffine", "pcfg", "sentence_classifier", "noisy_channel"),
    )
    browser.get(serve(*names).url)
    tagged, parsed, tree, classified = (neuralseq.load(SAVED / n).predict(text)[0] for n in names[:4])

    label(browser, "nested", text)
    assert texts(browser, "td") == [
        cell for s in tagged.spans["tag"] for cell in (tagged.text_of(s), f"{s.label}{s.confidence:.2f}")
    ]
    assert len(texts(browser, "mark")) == len(tagged.spans["tag"]) > 0
    label(browser, "biaffine", text)
    arc = f"{parsed.relations[0]} of {parsed.heads[0]}{parsed.confidences['dependencies'][0]:.2f}"
    assert {arc, f"{parsed.tags['upos'][0]}{parsed.confidences['upos'][0]:.2f}"} <= set(texts(browser, "td"))
    assert set(parsed.relations) <= set(texts(browser, "svg text"))
    label(browser, "pcfg", text)
    assert {node.label for node in tree.tree.phrases} - {""} <= set(texts(browser, "svg text"))
    label(browser, "sentence_classifier", text)
    assert f"{classified.label} {classified.confidences['label'][0]:.2f}" in texts(browser, "bdi")
    [error] = neuralseq.load(SAVED / "noisy_channel").predict("The comapny left.")[0].spans["correction"]
    label(browser, "noisy_channel", "The comapny left.")
    assert texts(browser, "td") == ["comapny", "".join(f"{s}{p:.2f}" for s, p in error.suggestions)]
    assert browser.get_log("browser") == []  # Nothing was blocked, and nothing failed.


def test_text_in_any_script_stays_text(serve, browser):
    tags = {"tag": ["B-<i>", "B-<i>"], "<u>": ["<s>", "<s>"]}
    model = FeatureCRF.fit(
        [Sentence(MARKUP, tags), Sentence(["a"], {"tag": ["O"], "<u>": ["x"]})], ["<u>"], []
    )
    browser.get(serve({"<b>": model, "arcs": neuralseq.load(SAVED / "biaffine")}).url)
    rows = [MARKUP, ["ฉัน", "กิน", "ข้าว"], ["Ada", "ذهبت", "إلى", "القاهرة"]]
    for name in ("<b>", "arcs"):
        label(browser, name, "\n".join(map(" ".join, rows)), "tokens")
        assert texts(browser, "td:nth-child(2)") == [token for row in rows for token in row]
        assert (len(texts(browser, "[dir=ltr]")), len(texts(browser, "[dir=rtl]"))) == (2, 1)
        assert (len(texts(browser, "script")), texts(browser, "img, u, s, option b")) == (1, [])
    assert browser.execute_script("return window.ran") is None


def test_the_page_asks_for_the_token_and_for_features(serve, browser):
    model = FeatureCRF.fit(neuralseq.load_sample("train")[:20], ["tag"], ["upos"], iterations=3)
    browser.get(serve({"m": model}, token="s3cret", sentence=2).url)
    wait_until(lambda: texts(browser, "#error") == ["Enter the bearer token of this service."])
    browser.find_element("id", "token").send_keys("s3cret\t")
    label(browser, "m", "Maria")
    assert texts(browser, "#error") == ["Write Maria as word/upos."]
    label(browser, "m", "a/X b/X c/X")
    assert "the limit is 2" in texts(browser, "#error")[0]
    label(browser, "m", "Maria/PROPN 1/2/NUM")
    assert "1/2" in texts(browser, ".neuralseq")[0]
