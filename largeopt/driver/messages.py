"""Naming the most important of many rows or variables in a sentence."""

from collections.abc import Callable

import numpy as np

from largeopt.driver.tuning import TUNING
from largeopt.linalg.vectors import total
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import current_team


def _leading(weights: Floats, describe: Callable[[int], str], count: int) -> list[str]:
    """Describe so many nonzero weights of largest magnitude, of all ranks, in descending order."""
    magnitudes = np.nan_to_num(np.abs(weights), posinf=np.inf)
    if count == 1 and magnitudes.size:
        order = magnitudes.argmax(axis=0, keepdims=True)
    else:
        order = np.argsort(-magnitudes, kind="stable")[:count]
    own = [(magnitudes[index], describe(int(index))) for index in order if magnitudes[index]]
    found = [entry for each in current_team().objects(own) for entry in each]
    return [text for _, text in sorted(found, key=lambda entry: -entry[0])[:count]]


def foremost(weights: Floats, describe: Callable[[int], str]) -> str:
    """Describe the index of the weight of largest magnitude. It is "" if all are zero."""
    return "".join(_leading(weights, describe, 1))


def enumeration(weights: Floats, describe: Callable[[int], str]) -> str:
    """Describe the indices of the largest weights, as in "a, b and 7 more", or give "" for none."""
    names = _leading(weights, describe, TUNING.messages.max_named)
    if not names:
        return ""
    unnamed = int(total(weights != 0)) - len(names)
    *leading, last = [*names, f"{unnamed:,} more"] if unnamed else names
    return f"{', '.join(leading)} and {last}" if leading else last
