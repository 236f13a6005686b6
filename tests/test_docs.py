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


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name == "README.md" else pytest.mark.slow)
        for name in PAGES
        if blocks(name, "python")
    ],
)
def test_python_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(name, "python"):
        exec(compile(block, name, "exec"), names)


@pytest.mark.slow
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


def table(name, title):
    """The rows of the first table under a heading, each by the names of its columns."""
    section = re.split(r"^#+ ", text(name).partition(f"# {title}\n")[2], flags=re.MULTILINE)[0]
    lines = re.search(r"(^\|.*\n)+", section, re.MULTILINE)[0].splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def measured(title, column, **cells):
    """The count of gates in one cell of a table of measurements."""
    (row,) = [row for row in table("performance.md", title) if cells.items() <= row.items()]
    return row[column]


def test_the_readme_repeats_only_measured_figures():
    def counterdiabatic(asked):
        return measured("The counterdiabatic schedule", "CX", asked=asked, n="16")

    def loader(name):
        return measured("Compile time", "CX", loader=f"{name}, normal")

    def t_count(f, n):
        return measured("T gates", "T", f=f, n=n, asked="1e-6")

    paper = measured("From the paper's construction to ours", "CX", change="the paper's circuit")
    ours = "rank-1, counterdiabatic"
    xxz = {"state": "XXZ at anisotropy 2.5, converged"}
    chain, peer = (measured("Matrix product states", column, **xxz) for column in ("CX", "exact"))
    molecule = measured("Sparse vectors in T gates", "T", f="CI vector of H10")
    assert f"| {chain} CX, where tuned mps-to-circuit takes {peer} |" in text("README.md")
    assert f"| {molecule} T |" in text("README.md")
    assert [list(row.values()) for row in table("README.md", "What it costs")] == [
        ["rank-1, as the paper builds it", "1e-3", "16", paper, ""],
        [ours, "1e-3", "16", counterdiabatic("1e-3"), ""],
        [ours, "1e-6", "16", counterdiabatic("1e-6"), t_count("normal, rank-1", "16")],
        ["`StatePrep`", "1e-6", "64", loader("`StatePrep`"), t_count("normal, fine grid", "64")],
        ["mps-to-circuit, tuned", "1e-6", "64", loader("mps-to-circuit"), ""],
    ]
    formula = measured("Formulas", "CX", circuit="2 + cos(xᵀJx), rank-1")
    assert f"takes {formula} CX" in text("README.md")
