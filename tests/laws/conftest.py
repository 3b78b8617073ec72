"""Crossing the register with the settings.

A law is a test marked ``law`` that takes a `case` and a `setting`. The mark's keyword
``applies(case, setting)`` narrows them, and ``variants`` lists functions of which the test gets one
as `variant`. ``--laws`` chooses how many of the combinations are run:

- "models", the default: for each law, each model, each setting and each variant at least once;
- "cases": each case of the register too;
- "all": every combination.
"""

import itertools
import random

from tests.laws.register import CASES, SETTINGS, is_refused


def _covering(combinations, seed, every_case):
    """Pick those whose traits are all new, and then those that still have a new one."""
    shuffled, picked, seen = random.Random(seed).sample(combinations, len(combinations)), [], set()
    for is_wanted in (seen.isdisjoint, lambda traits: not traits <= seen):
        for case, *rest in shuffled:
            if is_wanted(traits := {case.name if every_case else case.model, *rest}):
                picked.append((case, *rest))
                seen.update(traits)
    return picked


def pytest_generate_tests(metafunc):
    if (marker := metafunc.definition.get_closest_marker("law")) is None:
        return
    applies = marker.kwargs.get("applies", lambda case, setting: True)
    variants = [marker.kwargs["variants"]] if "variants" in marker.kwargs else []
    combinations = [
        (case, setting, *rest)
        for case, setting, *rest in itertools.product(CASES, SETTINGS, *variants)
        if not is_refused(case, setting) and applies(case, setting)
    ]
    if (extent := metafunc.config.getoption("--laws")) != "all":
        combinations = _covering(combinations, metafunc.function.__name__, extent == "cases")
    names = [" | ".join(getattr(x, "__name__", str(x)) for x in parts) for parts in combinations]
    metafunc.parametrize(
        ["case", "setting", "variant"][: 2 + len(variants)], combinations, ids=names
    )
