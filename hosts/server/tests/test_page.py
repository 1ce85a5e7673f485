import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys

MARKUP = '<img src=x onerror="window.harmed=1"><script>window.harmed=1</script> <mark>&amp;</mark>'


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = "/usr/bin/chromium"
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ["headless", "no-sandbox", "no-proxy-server", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService("/usr/bin/chromedriver")) as driver:
        yield driver


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.offsetParent).map(e => e.textContent)"
    return browser.execute_script(script, selector)


def keys(browser):
    return [summary.split(" · ")[0] for summary in texts(browser, "#hits summary")]


def test_it_searches_as_one_types_and_pages(server, browser, eventually):
    browser.get(server.url)
    eventually(lambda: "There is no index yet" in "".join(texts(browser, "#welcome")))
    server.add("rocks", [{"id": n, "body": "granite" if n > 25 else "glacial till", "n": n} for n in range(1, 31)])
    eventually(lambda: "30 matches" in "".join(texts(browser, "#found")))

    browser.find_element("id", "query").send_keys("glac")
    eventually(lambda: texts(browser, "#hits mark") == ["glacial"] * 10 and "25 matches" in texts(browser, "#found")[0])
    for first in (11, 21):
        browser.find_element("id", "next").click()
        eventually(lambda first=first: keys(browser) == [str(key) for key in range(first, min(first + 10, 26))])
    assert texts(browser, "#page") == ["Page 3 of 3"] and not browser.find_element("id", "next").is_enabled()
    browser.refresh()
    eventually(lambda: keys(browser)[:1] == ["21"])
    browser.find_element("css selector", "option[value='n:desc']").click()
    eventually(lambda: keys(browser)[:2] == ["25", "24"])

    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert loaded and all(url.startswith(server.url) for url in loaded)
    assert not browser.get_log("browser")


def test_documents_show_as_text_and_fit_a_narrow_window(server, browser, eventually):
    server.add("a", [{"id": MARKUP, "body": f"needle {MARKUP}", MARKUP: 1, "long": "x" * 500}])
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 340, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(f"{server.url}/#query=needle")
    eventually(lambda: texts(browser, "#hits p") == [f"needle {MARKUP}"])
    browser.find_element("css selector", "summary").click()
    eventually(lambda: MARKUP in texts(browser, "dt"))
    assert keys(browser) == [MARKUP] and texts(browser, "mark") == ["needle"]
    assert browser.execute_script("return !window.harmed && !document.querySelector('main img, main script')")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 340


@pytest.mark.parametrize("server", ["sesame"], indirect=True)
def test_it_asks_for_the_token_and_draws_the_lifecycle_live(server, browser, eventually):
    server.add("a", [{"id": 2**60 + 1}])
    browser.get(server.url)
    token = browser.find_element("id", "token")
    eventually(token.is_displayed)
    token.send_keys("ses", Keys.ENTER)
    eventually(lambda: texts(browser, "#trouble") == ["That is not the token."])
    token.send_keys("ame", Keys.ENTER)
    eventually(lambda: keys(browser) == [str(2**60 + 1)])
    assert not texts(browser, ".segment")

    def has_drawn():
        server.add("a", [{"body": " ".join(f"w{n}x{m}" for m in range(30))} for n in range(1000)])
        return texts(browser, ".segment") and texts(browser, "#rate") != ["0 documents/s"]

    eventually(has_drawn)
    eventually(lambda: len(texts(browser, ".segment")) == server.ask("/indexes/a")["segments"])
