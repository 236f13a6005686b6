"""Write measurements as Markdown."""

import textwrap


def table(method, header, rows):
    """A table under the paragraph that says how it was measured."""
    lines = [" | ".join(map(_cell, row)) for row in (header, ["---"] * len(header), *rows)]
    paragraph = textwrap.fill(method, 100, break_on_hyphens=False)
    return "\n".join([paragraph, "", *(f"| {line} |" for line in lines)])


def power(number):
    """A small number as people write it: 1e-3 or 8.7e-4. Round-off is 0."""
    if number < 1e-13:
        return "0"
    mantissa, exponent = f"{number:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}"


def _cell(value):
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.2f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
