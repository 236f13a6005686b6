"""Put measured tables into the manual: a section's Markdown goes in, and its page is rewritten."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from benchmarks.functions import FORMULAS
from benchmarks.report import with_headings
from benchmarks.sections import SECTIONS

DOCS = Path(__file__).resolve().parents[1] / "docs"

OWN_PAGES = {"methods": "methods.md", "contracts": "finance.md"}
"""The sections that end a page of their own. The others are on the performance page."""

INTRODUCTION = """\
# Performance

{contents}

CX gates are counted in the basis `cx`, `rz`, `sx`, `x` without optimisation or routing. An
infidelity is *simulated* when the gates were run, and otherwise *predicted*. Seconds are processor
time to plan and build, after the imports. [Which method](methods.md#measured-costs) has the cost of
each method of `StatePrep`.

| name | f on [0, 1) |
|---|---|
{functions}

Measured by `python -m benchmarks` on {processor}, one thread, with Python {python},
{packages}. [The benchmarks](../benchmarks/README.md)
have more tables, and say how the other tools are tuned.
"""


def write_section(name, tables):
    """Replace one section of the manual, and leave the others as they are."""
    heading = SECTIONS[name]
    body = "\n" + with_headings(tables, under=heading)
    if name in OWN_PAGES:
        _write_end_of_page(DOCS / OWN_PAGES[name], heading, body)
    else:
        _write_performance_page(heading, body)


def _write_end_of_page(page, heading, body):
    prose = page.read_text("utf-8").partition(f"## {heading}\n")[0]
    page.write_text(f"{prose}## {heading}\n{body}", "utf-8")


def _write_performance_page(heading, body):
    page = DOCS / "performance.md"
    parts = re.split(r"\n## (.*)\n", page.read_text("utf-8") if page.exists() else "")
    bodies = dict(zip(parts[1::2], parts[2::2], strict=True)) | {heading: body}
    titles = [title for title in SECTIONS.values() if title in bodies]
    introduction = INTRODUCTION.format(
        contents=" ·\n".join(f"[{title}](#{_anchor(title)})" for title in titles),
        functions="\n".join(f"| {name} | {formula} |" for name, formula in FORMULAS.items()),
        processor=_processor(),
        python=platform.python_version(),
        packages=", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer", "numpy")),
    )
    sections = "".join(f"\n## {title}\n{bodies[title]}" for title in titles)
    page.write_text(introduction + sections, "utf-8")


def _anchor(title):
    return re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")


def _processor():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return found[1] if found else platform.processor()
