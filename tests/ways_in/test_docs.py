"""The docs' examples run, their links lead somewhere, and the wheel works by itself."""

import os
import re
import runpy
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import distribution, distributions
from pathlib import Path

import numpy as np
import pytest

from tests.support.problems import as_request, example_three
from tests.support.service import Service, environment
from underlay_service.cli import demo
from underlay_service.settings import Settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


# Installing is what brought the tests here, and containers have tests of their own.
COMMANDS = [
    b for page in PAGES for b in blocks(page, "sh") if not re.search(r"^(make|docker) ", b, re.M)
]


@pytest.mark.parametrize("script", COMMANDS, ids=lambda script: script[:40])
def test_commands(script, service, program, tmp_path):
    program("curl")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    script = script.replace("http://127.0.0.1:8000", service.url).replace("curl ", "curl --fail ")
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=environment() | path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert re.search("weighted.sum.rate|bit/s/Hz", done.stdout)


def test_python(service, scratch):
    names = {}
    exec(
        "".join(blocks(ROOT / "docs/python.md", "python")).replace(
            "http://127.0.0.1:8000", service.url
        ),
        names,
    )
    assert names["solution"].weighted_sum_rate > 0


def test_the_tracker_in_python():
    exec("".join(blocks(ROOT / "docs/tracker.md", "python")), names := {})
    assert names["beams"].rates.sum() > 20


def test_from_a_sounding_to_the_fronthaul(scratch):
    exec("".join(blocks(ROOT / "docs/fronthaul.md", "python")), names := {})
    assert names["extension"][:3] == bytes([1, 6, 0x91])
    assert Path("beams.pcap").stat().st_size > 1000


def test_the_example_of_networks():
    example = runpy.run_path(ROOT / "examples/networks.py")
    cells = example["draw_network"](np.random.default_rng(0), 1)
    assert example["together"](cells).sum() > example["each_cell_alone"](cells).sum() > 0


def test_the_study_in_python(scratch):
    exec("".join(blocks(ROOT / "docs/studies.md", "python")), names := {})
    assert (names["study"].mean.shape, Path("rates.png").exists()) == ((2, 4), True)


def test_the_readme_shows_what_the_demo_prints(service, capsys):
    demo.show(service.url, [])
    printed, (shown,) = capsys.readouterr().out.split("\n\n")[0], blocks(ROOT / "README.md", "text")
    figures = r"-?[0-9]+\.?[0-9]*"
    assert re.sub(figures, "", printed).split() == re.sub(figures, "", shown).split()
    rates = np.array(re.findall(rf"promised ({figures}) .* delivered ({figures})", printed), float)
    levels = np.array(re.findall(rf"hears ({figures}) .* is ({figures})", printed), float)
    assert (rates[:, 1] >= 0.97 * rates[:, 0]).all()
    assert (levels[:, 0] <= levels[:, 1]).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)$", linked.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_setting_is_documented():
    documented = re.findall(
        r"^\| `UNDERLAY_(\w+)`", (ROOT / "docs/operations.md").read_text(), re.M
    )
    assert {name.lower() for name in documented} == set(Settings.model_fields)


def test_the_papers_figures_are_drawn(tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "examples/paper_figures.py", tmp_path],
        check=True,
        capture_output=True,
    )
    shown = re.findall(r"figures/(\w+\.png)", (ROOT / "docs/paper.md").read_text())
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(shown)


def test_the_library_installs_alone_and_needs_only_numpy_scipy_and_pydantic(folder):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT / "solver", check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    (installed,) = distributions(path=[str(folder)])
    needed = [line for line in installed.requires if "extra ==" not in line]
    required = [re.match(r"\w+", line)[0] for line in needed]
    assert required == ["numpy", "pydantic", "scipy"]
    assert set(needed) <= set(distribution("underlay").requires)
    of_pydantic = ("pydantic_core", "annotated_types", "typing_inspection", "typing_extensions.py")
    for name in (*required, "numpy.libs", "scipy.libs", *of_pydantic):
        (folder / name).symlink_to(Path(sysconfig.get_path("purelib")) / name)
    code = (
        "import underlay as u; u.save('q.json', u.Problem([u.User([1])], total_power=3)); "
        "u.save('r.json', u.solve(u.load_problem('q.json'))); "
        "print(round(u.load_solution('r.json').sum_rate, 3))"
    )
    command, usual = [sys.executable, "-S", "-c", code], environment(kernels="auto")
    assert subprocess.check_output(command, cwd=folder, env=usual) == b"2.0\n"


def test_the_wheel_serves_outside_the_checkout(folder):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(packages)
    assert {path.name for path in packages.iterdir() if "dist-info" not in path.name} == {
        "underlay",
        "underlay_service",
    }
    # The dependencies, without the link to the checkout that lies among them.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    with Service(
        folder, command=[folder / "venv/bin/python", "-m", "underlay_service", "serve"]
    ) as service:
        assert service.solve(as_request(example_three()))["status"] == "optimal"
        assert service.http.get("/static/app.js").status_code == 200
