"""The examples and links of the README and the manual."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import qiskit_rank1
from qiskit_rank1 import arithmetic, plotting
from qiskit_rank1.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(name):
    return PAGES[name].read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.DOTALL | re.MULTILINE)


COMMANDS = [
    line
    for name in PAGES
    for block in blocks(name, "sh")
    for line in block.splitlines()
    if line.startswith("qiskit-rank1 ")
]


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(name, "python"):
        exec(compile(block, name, "exec"), names)


@pytest.mark.parametrize("command", COMMANDS)
def test_commands_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)[1:]) == 0


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(name)):
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("module", [qiskit_rank1, arithmetic, plotting])
def test_the_api_page_lists_every_public_name(module):
    assert set(module.__all__) <= set(re.findall(r"`(\w+)", text("api.md")))


def test_the_readme_repeats_only_measured_figures():
    rows = [line for line in text("README.md").splitlines() if re.search(r"\| 1e-\d \|", line)]
    figures = re.findall(r"\| ([\d,]+)(?= \|)", "\n".join(rows))
    assert len(figures) >= len(rows) > 0
    assert set(figures) <= set(re.findall(r"\| \**([\d,]+)[ *]", text("performance.md")))
