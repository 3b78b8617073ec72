"""The ways in which the library is known to break a law. Only laws 6 and 7 may have any."""

import re
from contextlib import contextmanager

import pytest

import strattables as st

# The law, where it fails, the assertion's message, and the reason.
EXPECTED = [
    (
        6,
        lambda case, setting: not setting.has_design,
        r"no one method is called '.* or .*'",
        "Where rows have different methods, a report does not say which row has which.",
    ),
    (
        6,
        lambda case, setting: case.model is st.IndirectStandardization and not setting.has_design,
        r"'Fay F' names other limits",
        "The standard group's own row has exact limits under the name of the other rows' method.",
    ),
    (
        7,
        lambda case, setting: setting.has_design and case.model is st.StratifiedTable,
        r"lacks \['mantel_fleiss', 'trend_frame'\]",
        "A design swaps in a second Results class, which lacks members and columns of the first.",
    ),
]


@contextmanager
def unless_expected(law, case, setting):
    """Turn a listed failure into an expected one. Any other failure stays a failure."""
    try:
        yield
    except AssertionError as error:
        for number, applies, message, reason in EXPECTED:
            if number == law and applies(case, setting) and re.match(message, str(error)):
                pytest.xfail(reason)
        raise
