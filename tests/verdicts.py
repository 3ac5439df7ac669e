"""A result's verdict as one line of text."""

from setka.adjustment import result as results


def verdict_of(result):
    found = results.verdict_of(result)
    return " ".join([found.headline, *found.findings])
