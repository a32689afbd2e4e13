"""The page at /, and /docs, in a real browser."""

import json
import math
import os

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.problems import as_request, slow_request
from tests.support.service import Service
from underlay import PrimaryUser, Problem, User

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser(program):
    path = os.environ.get("CHROMIUM") or program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        page, trouble = context.new_page(), []
        page.on("pageerror", trouble.append)
        page.on(
            "request",
            lambda r: (
                r.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or trouble.append(r.url)
            ),
        )
        yield page
        assert trouble == []


def open_page(page, service):
    page.goto(service.url)
    expect(page.locator("#example option")).to_have_count(2)


def solved(page, action):
    before = page.get_attribute("#result", "data-job")
    action()
    page.wait_for_selector(f'#result[data-job]:not([data-job="{before}"])')


def trace(page, chart, index=0):
    return page.eval_on_selector(f"#{chart}-chart", "(chart, at) => chart.data.at(at)", index)


def upload(page, content):
    page.set_input_files(
        "#file", {"name": "mine.json", "mimeType": "application/json", "buffer": content}
    )


def test_solve_change_and_look_back(page, service):
    open_page(page, service)
    solved(page, lambda: page.click("#solve"))
    first = service.job(page.get_attribute("#result", "data-job"))
    expect(page.locator("#status")).to_have_text("optimal")
    assert trace(page, "rates")["x"] == [user["rate"] for user in first["result"]["users"]]
    assert max(trace(page, "limits")["x"]) == pytest.approx(100)
    assert trace(page, "history", 1)["y"][-1] == pytest.approx(first["result"]["upper_bound"])

    page.get_by_label("radar").fill("0")
    page.select_option("#precoding", "rzf")
    solved(page, lambda: page.click("#solve"))
    pattern = trace(page, "pattern", -1)
    assert pattern["y"][pattern["x"].index(-30)] == -60
    assert [
        shape["x0"]
        for shape in page.eval_on_selector("#pattern-chart", "chart => chart.layout.shapes")
    ] == [-30, 36]
    expect(page.locator("#gap")).to_have_text("no bound")

    solved(page, lambda: page.get_by_role("button", name=first["id"][:8]).click())
    expect(page.locator("#status")).to_have_text("optimal")
    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")

    page.fill("#total_power", "1,5 W")
    page.click("#solve")
    expect(page.locator("#errors")).to_contain_text("decimal comma")


def test_a_file_with_markup_in_its_ids_and_every_form_of_primary_user(page, service):
    def toward(degrees):
        return np.exp(1j * np.pi * np.arange(6) * np.sin(np.radians(degrees)))

    name = "<b>x</b><img src=x>"
    forms = [{"h_o": toward(20).conj()}, {"covariance": np.outer(toward(-45).conj(), toward(-45))}]
    primaries = [PrimaryUser(interference_limit=1e6, id=name, **form) for form in forms]
    request = as_request(
        Problem(
            [User(np.tile(toward(0), (3, 1, 1)), id=name)], primary_users=primaries, total_power=1.5
        )
    )
    request["primary_users"].append(
        {"channel": [f"{z.real:e} {z.imag:+f}i" for z in toward(60)], "interference_limit": 1e6}
    )
    open_page(page, service)
    solved(
        page, lambda: upload(page, json.dumps(request).replace(": ", ":\u00a0").encode("utf-16"))
    )
    assert trace(page, "rates")["x"] == [pytest.approx(math.log2(4))]
    assert [
        shape["x0"]
        for shape in page.eval_on_selector("#pattern-chart", "chart => chart.layout.shapes")
    ] == [20, -45, 60]
    for place in ("#rates-chart", "#limits-chart", "#pattern-chart", "#limits"):
        expect(page.locator(place)).to_contain_text(name)
    expect(page.locator("main img, main b")).to_have_count(0)

    upload(page, b'{"primary_users": [], "primary_users": []}')
    expect(page.locator("#errors")).to_contain_text("repeated")


def test_a_dropped_long_job_shows_progress_and_can_be_cancelled(page, service):
    open_page(page, service)
    files = page.evaluate_handle(
        "text => "
        "{ const d = new DataTransfer(); d.items.add(new File([text], 'slow.json')); return d; }",
        json.dumps(slow_request(60)),
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": files})
    expect(page.locator("#progress")).to_contain_text("iteration")
    page.click("#cancel")
    expect(page.locator("#progress")).to_have_text("Cancelled.")


def test_it_asks_for_a_key(page, folder):
    with Service(folder, api_keys="open-sesame") as service:
        open_page(page, service)
        for key, hidden in (("wrong", False), ("open-sesame", True)):
            page.fill("#key", key)
            page.get_by_role("button", name="Use key").click()
            expect(page.locator("#errors")).to_have_text("" if hidden else "That key is not valid.")
        solved(page, lambda: page.click("#solve"))
        expect(page.locator("#key-form")).to_be_hidden()


def test_the_example_in_the_api_docs_runs(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Submit a job").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"optimal"')
