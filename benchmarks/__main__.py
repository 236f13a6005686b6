"""Measure the manual's tables and rewrite them. A named section also prints its other tables."""

import argparse
import importlib

from benchmarks import manual, peer_cache
from benchmarks.report import with_headings
from benchmarks.sections import SECTIONS


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument(
        "--manual-only", action="store_true", help="skip the tables that are only printed"
    )
    parser.add_argument(
        "--search-again", action="store_true", help="measure the other tools' gate counts afresh"
    )
    options = parser.parse_args()
    peer_cache.search_again = options.search_again
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(
            f"there is no section {', '.join(sorted(unknown))}. Choose from {', '.join(SECTIONS)}."
        )

    for name in options.sections or SECTIONS:
        measure(name, print_others=bool(options.sections) and not options.manual_only)


def measure(name, print_others):
    """Rewrite a section's tables in the manual, and print those that the manual leaves out."""
    is_in_manual = SECTIONS[name] is not None
    if not (is_in_manual or print_others):
        return
    print(f"Measuring {name}", flush=True)
    section = importlib.import_module(f"benchmarks.{name}")
    if is_in_manual:
        manual.write_section(name, section.tables())
    else:
        print(with_headings(section.tables()))
    if print_others and hasattr(section, "more_tables"):
        print(with_headings(section.more_tables()))


if __name__ == "__main__":
    main()
