"""What the names of a table's columns say that they hold.

A name's pattern is its words in lower case, with # for each number: "cell #" for "Cell_12".
"""

import re
from collections import Counter, defaultdict
from itertools import combinations

from zclust.readers.tables.time_columns import name_words

CELL = re.compile(r"(.* )?(c|n|cell|roi|neuron|unit|region|trace|mean|comp\w*|glom\w*) ?#.*")
UNNAMED = re.compile(r"(column|col|v|var|x|unnamed)? ?#")
FRAME = re.compile(r"(t|time|frame|sample|tp)s? ?#( #)?( ?m?s)?|#( #)? ?m?s")
ID = re.compile(r"(cell|roi|neuron|unit|component)s?( ?(id|name|number|no|nr|index))?|id|name")
COUNTER = re.compile(r"column #|unnamed #|index|row|slice|n|")
NO_CELL = re.compile(
    r"(.* )?(stim\w*|odou?r|trial|event|condition|reward|lick\w*|speed|velocity|running|pupil|"
    r"position|angle|ttl|trigger|input|ai|led|laser|average|err|sem|sd|sum|total|"
    r"background|bg|neuropil)#?( .*)?|mean|median"
)


def pattern_of(name: str) -> str:
    """Return a name's pattern."""
    return re.sub(r"\d+", "#", name_words(name))


def matches(kind: re.Pattern[str], name: str) -> bool:
    """Say whether a name is of one of the kinds above."""
    return bool(kind.fullmatch(pattern_of(name)))


def share(kind: re.Pattern[str], names: list[str]) -> float:
    """Return the share of some names that are of a kind."""
    return sum(matches(kind, name) for name in names) / max(1, len(names))


def usual_pattern(names: list[str]) -> str:
    """Return the pattern that at least half of some names have, or nothing."""
    pattern, count = next(iter(Counter(map(pattern_of, names)).most_common(1)), ("", 0))
    return pattern if 2 * count >= len(names) else ""


def repeated_cell(names: list[str]) -> tuple[str, str] | None:
    """Return two names such as "1 raw" and "1 dF/F", if each cell has both."""
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        if number := re.search(r"\d+", name):
            series[name.replace(number[0], "#", 1)][number[0]] = name
    longest = sorted(series.values(), key=len, reverse=True)[:5]
    for one, other in combinations(longest, 2):
        if len(one) > 1 and one.keys() == other.keys():
            return next(iter(one.values())), other[next(iter(one))]
    return None
