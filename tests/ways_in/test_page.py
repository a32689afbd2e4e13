"""The page at /, and /docs, in a real browser."""

import csv
import json
import math
import os

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.problems import as_request, rayleigh, slow_request, toward, with_rates
from tests.support.service import Service
from underlay import AntennaArray, PrimaryUser, Problem, User, load_problem, load_solution, verify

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
    page.wait_for_selector("#result[data-job]")


def choose(page, example):
    solved(page, lambda: page.select_option("#example", example))


def shapes(page):
    return page.eval_on_selector("#pattern-chart", "chart => chart.layout.shapes")


def result_of(page, service):
    return load_solution(service.job(page.get_attribute("#result", "data-job")))


def solved(page, action):
    before = page.get_attribute("#result", "data-job")
    action()
    page.wait_for_selector(f'#result[data-job]:not([data-job="{before}"])')


def trace(page, chart, index=0):
    return page.eval_on_selector(f"#{chart}-chart", "(chart, at) => chart.data.at(at)", index)


def upload(page, content, name="mine.json"):
    page.set_input_files("#file", {"name": name, "mimeType": "application/json", "buffer": content})


def test_solve_change_and_look_back(page, service):
    open_page(page, service)
    choose(page, "sector")
    first = service.job(page.get_attribute("#result", "data-job"))
    expect(page.locator("#status")).to_have_text("optimal")
    assert trace(page, "rates")["x"] == [user["rate"] for user in first["result"]["users"]]
    assert max(trace(page, "limits")["x"]) == pytest.approx(100)
    assert trace(page, "history", 1)["y"][-1] == pytest.approx(first["result"]["upper_bound"])

    page.get_by_role("textbox", name="radar").fill("0")
    expect(page.locator("#result")).to_be_hidden()
    page.select_option("#precoding", "rzf")
    solved(page, lambda: page.click("#solve"))
    pattern = trace(page, "pattern", -1)
    assert pattern["y"][pattern["x"].index(-30)] == -60
    assert [shape["x0"] for shape in shapes(page)] == [-30, 36]
    expect(page.locator("#gap")).to_have_text("no bound")

    solved(page, lambda: page.get_by_role("button", name=first["id"][:8]).click())
    expect(page.locator("#status")).to_have_text("optimal")
    expect(page.locator("#precoding")).to_have_value("dpc")
    page.fill("#total_power", "20 dBm")
    page.set_viewport_size({"width": 360, "height": 740})
    solved(page, lambda: page.click("#solve"))
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")

    page.fill("#total_power", "1,5 W")
    page.click("#solve")
    expect(page.locator("#errors")).to_contain_text("decimal comma")
    expect(page.locator("[aria-invalid]")).to_have_id("total_power")
    expect(page.locator("#result")).to_be_hidden()


def test_it_opens_solved_with_a_sector_subcarriers_and_beams_to_take_away(page, service):
    open_page(page, service)
    solution = result_of(page, service)
    expect(page.locator("#size")).to_contain_text("12 transmit antennas, 8 subcarriers")
    assert [(x["x0"], x["x1"]) for x in shapes(page) if x["type"] == "rect"] == [(-34, -26)]
    sinrs = 10 ** (np.array(trace(page, "subcarriers")["z"], float) / 10)
    assert np.nan_to_num(sinrs) == pytest.approx(
        np.array([x.stream_sinrs[:, 0] for x in solution.users])
    )

    def download(name):
        with page.expect_download() as started:
            page.get_by_role("button", name=name).click()
        return started.value.path()

    matrix = np.zeros_like(solution.precoding_matrix)
    for row in csv.DictReader(download("beams.csv").read_text().splitlines()):
        place = tuple(int(row[name]) for name in ("subcarrier", "antenna", "user"))
        matrix[place] = complex(float(row["re"]), float(row["im"]))
    assert matrix == pytest.approx(solution.precoding_matrix)
    assert (
        verify(load_problem(download("request.json")), load_solution(download("result.json"))) == []
    )


def test_slots_guarantees_and_a_fault_among_the_users(page, service):
    open_page(page, service)
    choose(page, "fair")
    slots, drawn = result_of(page, service).slots, trace(page, "slots")
    assert np.diff(drawn["x"]) == pytest.approx([100 * slot.share for slot in slots])
    assert (
        pytest.approx(np.array([x.rates for x in slots]))
        == np.nan_to_num(np.array(drawn["z"], float)).T
    )
    assert (trace(page, "rates", 1)["x"], trace(page, "rates", 1)["y"]) == ([3, 2.5], [1, 5])
    page.get_by_text("Weights and guarantees").click()
    page.get_by_label("min_rate of farm").fill("-1")
    page.get_by_text("Weights and guarantees").click()
    page.click("#solve")
    expect(page.locator("[aria-invalid]")).to_have_accessible_name("min_rate of farm")
    expect(page.locator("[aria-invalid]")).to_be_focused()


def test_the_pattern_is_that_of_the_real_array_with_200_users(page, service):
    rng = np.random.default_rng(0)
    positions, layers = rng.uniform(-1, 1, (8, 3)), np.arange(8) % 2
    panel = AntennaArray(columns=2, rows=2, spacing=(0.5, 0.8), cross_polarised=True)
    layer, column, row = np.indices((2, 2, 2)).reshape(3, -1)
    open_page(page, service)
    for array, places, labels in (
        (AntennaArray(positions=positions, polarisations=layers), positions, layers),
        (panel, np.c_[0 * row, 0.5 * column, -0.8 * row], layer),
    ):
        crowd = with_rates(rayleigh(0, 200, 1, 8, 0, precoding="rzf", array=array))
        body = json.dumps(as_request(toward(crowd, (170, 190), (10, 30), limit=1))).encode()
        solved(page, lambda body=body: upload(page, body))
        matrix, drawn = result_of(page, service).precoding_matrix, trace(page, "pattern", -1)
        azimuths, up = np.radians(drawn["x"]), np.radians(20)
        ways = np.c_[
            np.cos(up) * np.cos(azimuths), np.cos(up) * np.sin(azimuths), np.sin(up) + 0 * azimuths
        ]
        steering = np.exp(2j * np.pi * ways @ places.T)
        power = sum((abs(steering * (labels == own) @ matrix) ** 2).sum(axis=1) for own in (0, 1))
        assert drawn["y"] == pytest.approx(np.maximum(10 * np.log10(power / power.max()), -60))
        assert [(x["x0"], x["x1"]) for x in shapes(page)] == [(-180, -170), (170, 180)]
    assert len(trace(page, "rates")["y"]) == 200
    assert page.locator("#rates-chart .xtick").count() < 12
    assert page.locator("#rates-chart").bounding_box()["height"] < 400


def test_a_file_of_channels_and_a_job_from_elsewhere(page, service):
    other = service.submit(as_request(rayleigh()))
    open_page(page, service)
    upload(page, b"MATLAB 5.0 MAT-file", "site.mat")
    expect(page.locator("#errors")).to_contain_text("underlay solve site.mat")
    expect(page.locator("#result")).to_be_hidden()
    choose(page, "two-users")
    solved(page, lambda: page.get_by_role("button", name=other[:8]).click())
    expect(page.locator("#warnings")).to_contain_text("sent from elsewhere")
    expect(page.locator("#fields")).to_be_hidden()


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
    assert [shape["x0"] for shape in shapes(page)] == [20, -45, 60]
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
        page.goto(service.url)
        for key, hidden in (("wrong", False), ("open-sesame", True)):
            page.fill("#key", key)
            page.get_by_role("button", name="Use key").click()
            expect(page.locator("#errors")).to_have_text("" if hidden else "That key is not valid.")
        page.wait_for_selector("#result[data-job]")
        expect(page.locator("#key-form")).to_be_hidden()


def test_the_example_in_the_api_docs_runs(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Submit a job").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"optimal"')


def test_eirp_is_drawn_against_elevation_under_its_mask(page, service):
    open_page(page, service)
    expect(page.locator("#mask")).to_be_hidden()
    choose(page, "sky")
    curve, mask, means = (trace(page, "mask", at) for at in range(3))
    assert mask["y"][0] == pytest.approx(27 + 10 * math.log10(0.36))
    angles = np.linspace(20, 30, 101)
    powers = np.interp(angles, curve["x"], 10 ** (np.array(curve["y"]) / 10))
    mean = np.average(powers, weights=np.cos(np.radians(angles)))
    assert (means["x"][12], means["y"][12]) == (20, pytest.approx(10 * np.log10(mean), abs=0.1))
