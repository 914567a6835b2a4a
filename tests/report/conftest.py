import shutil

import pytest

from tests.report.cases import until


@pytest.fixture(scope="module")
def browser():
    """Not for the session: Playwright keeps an event loop running, which would disturb Dask's tests."""
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def open_report(browser):
    """Opens a report offline. The test fails if the page then logs anything or asks for anything."""
    complaints, pages = [], []

    def open_page(file, width=1300, **options):
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
        pages.append(page)
        page.on("console", lambda message: complaints.append(message.text))
        # Older releases of Playwright cannot take a built-in method as a handler.
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda sent: sent.url.startswith((file.as_uri(), "data:")) or complaints.append(sent.url))
        page.goto(file.as_uri())
        if options.get("java_script_enabled", True):
            page.wait_for_selector("#map[aria-busy=false]")
            page.locator("#map").scroll_into_view_if_needed()
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not complaints


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    pytest.importorskip("websockets")
    from tests.report.firefox import running_firefox

    if (program := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        pytest.skip("needs firefox on the PATH")
    with running_firefox(program, tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture(params=["chromium", "firefox"])
def open_in_each(request):
    """As `open_report`, in both browsers. The page has `evaluate`, `pdf`, and the basics of `mouse` and `keyboard`."""
    if request.param == "chromium":
        yield request.getfixturevalue("open_report")
        return
    page = request.getfixturevalue("firefox")
    page.complaints.clear()

    def open_page(file, width=1300):
        page.open(file, width)
        until(page, "document.querySelector('#map[aria-busy=false]')")
        page.evaluate("document.querySelector('#map').scrollIntoView({block: 'center'})")
        return page

    yield open_page
    assert not page.complaints
