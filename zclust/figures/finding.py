"""What was found, in the plain words with which the report opens."""

import numpy as np

from zclust.clustering.reproducibility import STABLE
from zclust.figures.signals import as_given, following_clusters
from zclust.figures.style import minus, p_text, shortened, time_unit
from zclust.figures.table import halves
from zclust.result import Result
from zclust.wording import counted, listing

BACKGROUND_NOTE = (
    "Traces, ΔF/F, responses and p-values include the background that the whole field shares, so a "
    "response of all the tissue shows in every cluster."
)
_MOST_VARIABLES = 3
# The warnings after which nothing that follows can be taken at its word.
_GRAVE = {
    "denoised": "This movie seems to have been denoised or compressed, so chance cannot be tested.",
    "alternating_frames": "The frames alternate between two kinds, which must be split first.",
    "field_changed": "The field of view changes during this recording.",
}


def finding(result: Result) -> list[str]:
    """Return a few short paragraphs: the clusters, how well they repeat, and their responses."""
    codes = {notice.code for notice in result.warnings}
    grave = [words for code, words in _GRAVE.items() if code in codes]
    paragraphs = [
        [*grave, "Do not rely on what follows."] if grave else [],
        [*_clusters(result, codes), *_repeats(result), *_doubts(result, codes)],
        *_responses(result),
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _clusters(result: Result, codes: set[str]) -> list[str]:
    if "no_activity" in codes:
        return ["No activity was found: nothing changes more than noise or bleaching does."]
    sentences, real = [], np.arange(1, result.n_clusters + 1) != result.silent_cluster
    active, count = int(result.cells_active.sum()), int(real.sum())
    if "activity" in result.cell_found_by:
        sentences.append(f"zclust found {counted(active, 'active cell')}.")
    if "no_structure" in codes or (not count and not result.n_rejected):
        return [*sentences, "No cluster was found that beats chance."]
    if not count:
        return [*sentences, "Every cluster was rejected by hand."]
    if not result.n_cells:
        labelled = f"{result.sizes.sum():,} of the " * bool(result.n_unlabelled)
        alike = "with similar time courses" if count > 1 else "with one time course"
        pixels = f"{labelled or 'the '}{counted(result.n_pixels, 'pixel')} that it analysed"
        return [f"zclust put {pixels} into {counted(count, 'cluster')} {alike}."]
    sizes = result.cell_counts[real]
    grouped, groups = int(sizes[sizes > 1].sum()), int((sizes > 1).sum())
    share = "All" if grouped == active else f"{grouped:,}"
    which = f"{share} of " + ("them" if sentences else f"the {counted(active, 'cell')}")
    if groups:
        alike = (
            "by the shape of their responses"
            if result.settings.preset == "types"
            else ("with similar activity")
        )
        sentences.append(f"{which} fall into {counted(groups, 'cluster')} {alike}.")
    if (alone := count - groups) and groups:
        sentences.append(f"{counted(alone, 'more cluster')} hold{'s' * (alone == 1)} one cell.")
    elif alone > 1:
        sentences.append("Each cluster is a single cell: none was joined to another.")
    return sentences


def _repeats(result: Result) -> list[str]:
    # A cell that is a cluster alone matches itself, which says nothing about what acts together.
    lone = (result.cell_counts == 1) & (result.unit_name == "cell")
    scores = result.reproducibility[np.isfinite(result.reproducibility) & ~lone]
    several = " of several cells" * bool(lone.any())
    if not scores.size:
        return []
    good, median = int(np.count_nonzero(scores >= STABLE)), np.median(scores)
    again = f"found again in {halves(result)} alone"
    if len(scores) == 1:
        return [
            f"The cluster{several} is {'not ' * (not good)}{again} (reproducibility {median:.2f})."
        ]
    which = f"{_share(good, len(scores))} clusters{several} {'is' if good <= 1 else 'are'}"
    return [f"{which} {again} (median reproducibility {median:.2f}, where 1 is the best)."]


def _doubts(result: Result, codes: set[str]) -> list[str]:
    sentences = []
    if "no_true_count" in codes:
        sentences.append("Activity changes gradually, so this is one of several ways to divide it.")
    if moving := (np.flatnonzero(result.follows_movement) + 1).tolist():
        which = f"cluster{'s' * (len(moving) > 1)} {listing(moving, 8)}"
        sentences.append(f"Movement of the tissue may be all that shows in {which}.")
    if result.silent_cluster:
        silent = counted(result.cell_counts[result.silent_cluster - 1], "cell-like shape")
        sentences.append(f"Apart from these, {silent} showed no activity.")
    if result.n_rejected and result.n_clusters:
        sentences.append(
            f"The user rejected {counted(getattr(result, 'n_rejected', 0), 'other cluster')}."
        )
    return sentences


def _responses(result: Result) -> list[list[str]]:
    if not result.n_clusters or not result.responses:
        return []
    following = {name: following_clusters(result, name) for name in result.responses}
    followed = sorted(
        (name for name, marks in following.items() if marks.any()),
        key=lambda name: -following[name].sum(),
    )
    paragraphs = [_response(result, name) for name in followed[:_MOST_VARIABLES]]
    last = []
    if more := followed[_MOST_VARIABLES:]:
        last.append(f"Some clusters also follow {listing(map(_quoted, more), 8)}.")
    untested = [name for name, best in result.responses.items() if np.isnan(best.p).all()]
    if others := [name for name in following if name not in followed and name not in untested]:
        last.append(f"No cluster clearly follows {listing(map(_quoted, others))}.")
    if untested:
        last.append(f"Too few frames, or no change, to test {listing(map(_quoted, untested))}.")
    return [*paragraphs, last + [BACKGROUND_NOTE] * bool(followed)]


def _response(result: Result, name: str) -> list[str]:
    best, unit = result.responses[name], time_unit(result)
    significant = following_clusters(result, name)
    count, top = int(significant.sum()), int(np.where(significant, np.abs(best.r), -1).argmax())
    lag, p = best.lag[top], p_text(best.p_adjusted[top])
    when = f"{abs(lag):.3g} {unit} {'later' if lag > 0 else 'earlier'}" if lag else "with no lag"
    evidence = minus(f"r = {best.r[top]:.2f}, {when}, corrected p {p.replace('<', '< ')}")
    evidence = evidence.replace("p 0", "p = 0").replace(" 1 frames", " 1 frame")
    if result.n_clusters == 1:
        sentences = [f"It follows {_quoted(name)} ({evidence})."]
    elif count == 1:
        sentences = [f"Only cluster {_title(result, top)} follows {_quoted(name)} ({evidence})."]
    else:
        sentences = [
            f"{_share(count, result.n_clusters)} clusters follow {_quoted(name)}, and cluster "
            f"{_title(result, top)} most closely ({evidence})."
        ]
    measured = result.event_responses.get(name)
    if measured is not None and np.isfinite(measured.peak[significant]).any():
        peaks = np.where(significant, measured.peak, np.nan)
        form, unit = ("+.3g", "in the table's units") if as_given(result) else ("+.1%", "ΔF/F")
        low, high = (
            (minus(format(peaks[k], form)), _title(result, int(k)))
            for k in (np.nanargmin(peaks), np.nanargmax(peaks))
        )
        sentences.append(
            f"Its mean response peaks at {high[0]} {unit}."
            if count == 1
            else f"The peaks of their mean responses range from {low[0]} (cluster {low[1]}) to "
            f"{high[0]} {unit} (cluster {high[1]})."
        )
    return sentences


def _share(count: int, total: int) -> str:
    if count == total:
        return "Both" if total == 2 else f"All {total:,}"
    return f"{count:,} of the {total:,}" if count else f"None of the {total:,}"


def _title(result: Result, index: int) -> str:
    name = result.names[index]
    return f"{index + 1} {_quoted(name)}" if name else str(index + 1)


def _quoted(name: str) -> str:
    return f"“{shortened(name, 40)}”"
