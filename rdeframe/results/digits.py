"""Numbers written with only the digits that their error supports."""

import math


def with_error(value: float, error: float) -> str:
    """`value ± error`, rounded so that the printed error still covers the printed value's."""
    if not math.isfinite(value):
        return str(value)
    if not math.isfinite(error):
        return f"{value:.3g} ± {error}"
    if error == 0:
        return f"{value:.16g}"
    error = max(error, 1e-320)  # Its last digit must not underflow.
    place = math.floor(math.log10(error))
    if error < 3 * 10.0**place:
        place -= 1
    digits = min(math.floor(math.log10(abs(value))) - place + 1, 16) if value else 1
    text = f"{value:#.{max(digits, 1)}g}".replace(".e", "e").rstrip(".")
    total = error + abs(float(text) - value)
    unit = 10.0 ** (math.floor(math.log10(total)) - 1)
    return f"{text} ± {math.ceil(total / unit * (1 - 1e-12)) * unit:.2g}"


def headline(label: str, value: float, error: float) -> list[tuple[str, str]]:
    """Rows that give a number at a glance, and then in full if its error supports more digits."""
    if math.isfinite(value) and 0 < error < 1e-6 * abs(value):
        return [(label, f"{value:.5g}"), ("in full", with_error(value, error))]
    return [(label, with_error(value, error))]


def table(rows: list[tuple[str, ...]]) -> str:
    """Rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
