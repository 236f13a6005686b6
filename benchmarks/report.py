"""Write measurements as Markdown."""

import textwrap

LINE_WIDTH = 100
"""The width at which the manual's paragraphs are wrapped."""

ROUND_OFF = 1e-13
"""A smaller error is floating-point noise, and is written as 0."""


def table(method, header, rows):
    """Return a table under the paragraph that says how it was measured."""
    first, *rest = (f"| {' | '.join(map(_cell, row))} |" for row in (header, *rows))
    paragraph = textwrap.fill(method, LINE_WIDTH, break_on_hyphens=False)
    return "\n".join([paragraph, "", first, "|---" * len(header) + "|", *rest])


def with_headings(tables, under=None):
    """Join tables under their titles. A title that repeats the heading ``under`` is left out."""
    return "\n".join(
        f"{text}\n" if title == under else f"### {title}\n\n{text}\n"
        for title, text in tables.items()
    )


def power(number):
    """Write a small number as people do: 1e-3 or 8.7e-4."""
    if number < ROUND_OFF:
        return "0"
    mantissa, exponent = f"{number:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}"


def _cell(value):
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.2f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
