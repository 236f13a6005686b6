"""Rewrite the measured tables of the manual, or only the sections named."""

import argparse
import importlib
import platform
import re
from importlib.metadata import version
from pathlib import Path

from benchmarks.functions import FORMULAS

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGE = DOCS / "performance.md"
METHODS_PAGE, METHODS_HEADING = DOCS / "methods.md", "## Measured costs\n"

SECTIONS = {
    "loaders": "`StatePrep` and other loaders",
    "vectors": "Dense and sparse vectors",
    "rank1": "The rank-1 circuit",
    "fault_tolerant": "T gates",
    "blocks": "Oracles and arithmetic",
    "inputs": "Harder inputs",
    "correlated": "Correlated functions",
    "speed": "Speed",
    "payoffs": "Payoffs, phases and expectations",
    "applications": "Filters and applications",
    "shallow": "Depth, and the best circuit for a device",
    "hardware": "Under noise",
}

INTRODUCTION = """\
# Performance

`python -m benchmarks` writes this page, after `pip install -e ".[benchmark]"`. Name sections, as in
`python -m benchmarks rank1`, to measure only those. [Which method](methods.md#measured-costs) has
the cost of each method of `StatePrep`. To show that a change makes no circuit here costlier, run
`python -m benchmarks.counts --save FILE` before it, and `--against FILE` after.

{contents}

CX gates are counted in the basis `cx`, `rz`, `sx`, `x` without optimisation or routing. An
infidelity is *simulated* when the gates were run, and otherwise *predicted*. A time is the
processor time of planning and building, after the imports. Memory is the peak of a fresh process,
imports included.

| name | f on [0, 1) |
|---|---|
{functions}

Measured on {processor}, one thread, with Python {python}, {packages}.
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    known = [*SECTIONS, "methods"]
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(known)}")
    chosen = parser.parse_args().sections or known
    if unknown := set(chosen) - set(known):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")

    for name in chosen:
        print(f"Measuring {name}", flush=True)
        tables = importlib.import_module(f"benchmarks.{name}").tables()
        body = "".join(f"\n### {title}\n\n{table}\n" for title, table in tables.items())
        if name == "methods":
            prose = METHODS_PAGE.read_text("utf-8").partition(METHODS_HEADING)[0]
            METHODS_PAGE.write_text(prose + METHODS_HEADING + body, "utf-8")
        else:
            write_page(read_sections() | {SECTIONS[name]: body})


def read_sections() -> dict[str, str]:
    parts = re.split(r"\n## (.*)\n", PAGE.read_text("utf-8") if PAGE.exists() else "")
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def write_page(bodies: dict[str, str]) -> None:
    titles = [title for title in SECTIONS.values() if title in bodies]
    introduction = INTRODUCTION.format(
        contents=" ·\n".join(f"[{title}](#{anchor(title)})" for title in titles),
        functions="\n".join(f"| {name} | {formula} |" for name, formula in FORMULAS.items()),
        processor=processor(),
        python=platform.python_version(),
        packages=", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer", "numpy")),
    )
    PAGE.write_text(introduction + "".join(f"\n## {t}\n{bodies[t]}" for t in titles), "utf-8")


def anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return found[1] if found else platform.processor()


if __name__ == "__main__":
    main()
