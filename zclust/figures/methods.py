"""A methods paragraph that says what this run did, for a paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zclust.clustering.reproducibility import STABLE
from zclust.figures.method_sentences import clustering_sentences
from zclust.figures.style import time_unit
from zclust.figures.table import halves
from zclust.imaging.defects.bad_frames import MIN_FRAMES
from zclust.result import Result
from zclust.result.full_rate import BASELINE_PERCENTILE
from zclust.wording import counted

_WORKS = {
    "Baudry et al., 2010": "Baudry JP, Maugis C and Michel B (2010). Slope heuristic: overview and "
    "implementation. Technical Report hal-00461639, INRIA.",
    "Biernacki et al., 2000": "Biernacki C, Celeux G and Govaert G (2000). Assessing a mixture "
    "model for clustering with the integrated completed likelihood. IEEE Transactions on Pattern "
    "Analysis and Machine Intelligence 22, 719–725.",
    "Nguyen et al. (2017)": "Nguyen HD, McLachlan GJ, Ullmann JFP and Janke AL (2017). Faster "
    "Functional Clustering via Gaussian Mixture Models.",
    "Schwarz, 1978": "Schwarz G (1978). Estimating the dimension of a model. Annals of Statistics "
    "6, 461–464.",
}
_BAD_FRAMES = {"by_hand": "named by the user", "not_finite": "with missing values"}
_CELL_EDITS = {
    "reject": "rejected",
    "add": "added",
    "redraw": "redrew",
    "split": "split",
    "merge": "merged",
}
_IMAGES = {
    "mean": "mean intensity",
    "sd": "standard deviation over time",
    "max": "maximum intensity",
    "correlation": "mean correlation with their four neighbours",
    "activity": "activity score (slow changes relative to noise)",
    "coactivity": "coactivity score (correlation with their surroundings, in standard errors)",
}


def references(paragraph: str) -> list[str]:
    """Return the works that a paragraph cites."""
    return [work for citation, work in _WORKS.items() if citation in paragraph]


def methods_paragraph(result: Result) -> str:
    """Return the analysis in prose, with its values."""
    reading = (_movie, _frames, _motion, _artefacts, _mask) if result.has_pixels else (_table,)
    parts = (
        *reading,
        _cells,
        _signal,
        clustering_sentences,
        _clusters,
        _reproducibility,
        _full_rate,
        _responses,
    )
    return " ".join(sentence for part in parts for sentence in part(result))


def _opening(result: Result) -> str:
    how = "using" if result.fit.clustering.mixtures else "which builds on"
    return (
        f"{result.unit_name.capitalize()}s were clustered by their time courses with zclust "
        f"{result.fit.versions['zclust']}, {how} the functional Gaussian mixture method of "
        "Nguyen et al. (2017)."
    )


def _table(result: Result) -> list[str]:
    grid = result.fit.grid
    rate = f" at {1 / grid.frame_interval:.4g} Hz" if grid.frame_interval else ""
    binning = f", and were averaged over runs of {grid.time_bin} frames" * (grid.time_bin > 1)
    size = f"{counted(result.n_cells, 'cell')}, {grid.movie_shape[0]:,} frames{rate}"
    return [_opening(result), f"Their traces ({size}) had been extracted beforehand{binning}."]


def _movie(result: Result) -> list[str]:
    grid, settings = result.fit.grid, result.settings
    frames, *planes, height, width = grid.movie_shape
    size = f"{frames:,} frames of {height} × {width} pixels"
    if planes:
        size = f"{frames:,} volumes of {counted(planes[0], 'plane')} of {height} × {width} pixels"
    details = [size]
    chosen = {name: getattr(settings, name) for name in ("channel", "plane", "position", "cycle")}
    numbers = [f"{name} {value}" for name, value in chosen.items() if isinstance(value, int)]
    if numbers := numbers + [f"from frame {grid.first_frame}"] * bool(settings.frames):
        details.append(f"{', '.join(numbers)}, counting from 0")
    if settings.crop:
        details.append(f"cropped from row {grid.origin[0]} and column {grid.origin[1]}")
    if grid.pixel_size:
        details.append(f"pixels of {grid.pixel_size[0]:.3g} × {grid.pixel_size[1]:.3g} µm")
    if planes and grid.plane_spacing:
        details.append(f"planes {grid.plane_spacing:.3g} µm apart")
    if grid.frame_interval:
        details.append(f"{1 / grid.frame_interval:.4g} Hz")
    sentences = [_opening(result)]
    blocks = [f"blocks of {grid.bin} × {grid.bin} pixels"] * (grid.bin > 1)
    blocks += [f"runs of {grid.time_bin} frames"] * (grid.time_bin > 1)
    binning = f"was averaged over {' and '.join(blocks)}" if blocks else "was not binned"
    joint = ", and its planes were clustered jointly" if planes else ""
    sentences.append(f"The recording ({'; '.join(details)}) {binning}{joint}.")
    return sentences


def _frames(result: Result) -> list[str]:
    quality, sentences = result.fit.recording.quality, []
    if quality is None:
        return []

    def listed(frames: Mapping[Any, tuple[int, ...]]) -> str:
        causes = (f"{len(each):,} {_BAD_FRAMES.get(k, k)}" for k, each in frames.items())
        return f"{counted(sum(map(len, frames.values())), 'frame')} ({', '.join(causes)})"

    if result.settings.bad_frames != "off" and result.fit.grid.movie_shape[0] >= MIN_FRAMES:
        sentences.append("Frames were screened for blanks, darkness, tears and flashes.")
    if quality.left_out:
        sentences.append(f"The analysis left out {listed(quality.left_out)}.")
    if bad := {cause: each for cause, each in quality.kept.items() if cause != "ambiguous"}:
        sentences.append(f"It kept {listed(bad)} that had been flagged.")
    elif sentences and not quality.left_out:
        sentences.append("None was left out.")
    if quality.levelled:
        steps = sum(step.certain for step in quality.steps)
        undone = [counted(steps, "step")] * bool(steps) + ["fading"] * (quality.fading is not None)
        sentences.append(
            f"A gain and an offset per frame undid {' and '.join(undone)} of the whole field's "
            "brightness."
        )
    return sentences


def _motion(result: Result) -> list[str]:
    shifts, quality = result.fit.recording.shifts, result.fit.recording.quality
    kind = quality.motion_correction if quality else "rigid"
    if shifts is None or kind == "none":
        return ["No motion correction was applied in zclust."]  # It may have been before.
    frame = "time bin" if result.fit.grid.time_bin > 1 else "frame"
    return [
        f"Motion within the plane was corrected by {kind} translation of each {frame}, with "
        f"{'mean ' * (kind != 'rigid')}shifts of at most {np.hypot(*shifts.T).max():.1f} pixels."
    ]


def _artefacts(result: Result) -> list[str]:
    removed = {each.kind for each in result.nuisances if each.removed}
    channel = result.settings.reference_channel
    sentences = {
        "motion": "Residual sub-pixel motion was estimated from the gradient of the mean image, "
        "and regressed out within the footprint that this gradient predicts.",
        "lines": "Noise shared along lines or columns was estimated in each frame and subtracted.",
        "reference": f"The principal components of reference channel {channel} were regressed out "
        "of each pixel.",
    }
    ratio = f"Each frame, less the camera offset, was divided by reference channel {channel}."
    done = [sentence for kind, sentence in sentences.items() if kind in removed]
    return done + [ratio] * (result.settings.signal == "ratio")


def _cells(result: Result) -> list[str]:
    sentences = [result.cells_description] * bool(result.cells_description and result.has_pixels)
    done = dict.fromkeys(_CELL_EDITS, 0)
    for edit in result.settings.cell_edits:
        done[edit.action] += max(len(edit.cells), 1)
    if edits := [f"{_CELL_EDITS[action]} {counted(n, 'cell')}" for action, n in done.items() if n]:
        unfit = any(notice.code == "edits_not_applied" for notice in result.warnings)
        sentences.append(
            f"The user {', '.join(edits)}{' (not all of which could be applied)' * unfit}, which "
            f"left {result.n_cells:,}."
        )
    return sentences


def _mask(result: Result) -> list[str]:
    fit, settings, rule = result.fit, result.settings, result.settings.threshold
    kept = counted(result.n_pixels, "binned pixel" if fit.grid.bin > 1 else "pixel")
    if "given" in result.cell_found_by:
        return []
    if fit.pixels.threshold is None:
        return [f"A mask supplied by the user selected {kept}."]
    if result.n_pixels + sum(fit.pixels.left_out.values()) >= fit.mask.size:
        return [f"The mask held all {kept} that could be analysed."]
    if not isinstance(rule, str):
        how = ""
    elif rule == "auto":
        how = " (chosen automatically)"
    elif rule.endswith("%"):
        how = f" (percentile {rule[:-1]})"
    else:
        how = f" (by the {rule if rule in ('triangle', 'mean') else rule.title()} method)"
    image = _IMAGES[settings.mask_by]
    specks = f", in patches of at least {settings.min_area} pixels" * (settings.min_area > 1)
    return [
        f"The mask held the {kept} whose {image} exceeded {fit.pixels.threshold:.4g}{how}{specks}."
    ]


def _signal(result: Result) -> list[str]:
    settings, sentences = result.settings, []
    causes = {
        "constant": "constant",
        "nan": "with missing values",
        "border": "in a padded border",
        "baseline": "with a baseline near or below zero",
    }
    left = [
        f"{n:,} {causes.get(cause, cause)}" for cause, n in result.fit.pixels.left_out.items() if n
    ]
    if left:
        sentences.append(f"Unusable pixels were left out ({', '.join(left)}).")
    if settings.offset and settings.signal in ("raw", "dff"):
        sentences.append(f"A camera offset of {settings.offset:g} was subtracted.")
    if result.fit.pixels.bleaching.any():
        sentences.append(
            "Bleaching was corrected by regressing an exponential, fitted to the mean "
            "trace, out of each trace."
        )
    if settings.signal == "dff":
        sentences.append("Traces were converted to ΔF/F, each with its mean over time as F.")
    elif settings.signal == "zscore":
        sentences.append("Each trace was z-scored over time.")
    return sentences


def _clusters(result: Result) -> list[str]:
    sentences, nested = [], result.nested
    if nested and result.g != result.fit.clustering.tree.count:
        how = (
            "split by 2-means"
            if result.g > result.fit.clustering.tree.count
            else "joined by Ward's rule"
        )
        sentences.append(
            f"Clusters were {how}, from {result.fit.clustering.tree.count} to {result.g}."
        )
    by_evidence = nested and result.settings.merge == "auto"
    if result.merge_level is not None and result.g > 1 and not by_evidence:
        how = " (a level chosen automatically)" * (result.settings.merge == "auto")
        sentences.append(
            "Components were merged hierarchically while their mean functions correlated at "
            f"{result.merge_level:.3g} or more{how}."
        )
    if joined := int(result.joined.sum()) if result.settings.edits else 0:
        sentences.append(f"Some clusters were merged by the user, into {joined:,}.")
    if result.n_rejected:
        sentences.append(f"The user rejected {counted(result.n_rejected, 'cluster')}.")
    raw = result.settings.keeps_level
    order = "the average of their mean function" if raw else "the time of their peak"
    numbered = f", numbered by {order}" * (result.n_clusters > 1)
    return [*sentences, f"The final map had {counted(result.n_clusters, 'cluster')}{numbered}."]


def _reproducibility(result: Result) -> list[str]:
    sentences = []
    if any(notice.code == "denoised" for notice in result.fit.notices):
        sentences.append(
            "The movie's noise showed that it had been denoised or compressed, so the tests "
            "against chance are not valid for it, and reproducibility was not measured."
        )
    if (scores := result.reproducibility[np.isfinite(result.reproducibility)]).size:
        repeat = result.fit.clustering.repeats[0]
        details = [f"on {len(repeat.tree.leaves):,} evenly spaced {result.unit_name}s"]
        details *= len(repeat.tree.leaves) < result.n_units
        if not result.nested and result.g > max(repeat.components):
            details.append(f"with only {counted(max(repeat.components), 'component')}")
        sentences.append(
            "Reproducibility, the Dice index of a cluster with its matches in separate analyses "
            f"of {halves(result)}{''.join(f' ({each})' for each in details)}, had a median of "
            f"{np.median(scores):.2f} (lowest {scores.min():.2f}; "
            f"{np.count_nonzero(scores < STABLE)} of {len(scores)} under {STABLE:g})."
        )
    if (stability := result.stability) is not None:
        seeds = " and ".join(f"{index:.2f}" for index in stability.seeds)
        sentences.append(
            f"The adjusted Rand index of these labels with those from other seeds was {seeds}, and "
            f"that between separate analyses of the odd and the even frames {stability.halves:.2f}."
        )
    return sentences


def _full_rate(result: Result) -> list[str]:
    if (full_rate := result.full_rate) is None or not result.n_clusters:
        return []
    if full_rate.relative:
        return ["The traces as given were taken for ΔF/F, in their own units."]
    each = "cluster" if full_rate.cell_raw is None else "cluster and cell"
    offset = f"a camera offset of {full_rate.offset:g}" if full_rate.offset else "no camera offset"
    return [
        f"The mean intensity F of each {each} was also measured at the recording's own frame rate, "
        f"with {offset} subtracted, and expressed as ΔF/F with its {BASELINE_PERCENTILE}th "
        "percentile over the recording as the baseline."
    ]


def _responses(result: Result) -> list[str]:
    if not result.fit.protocol.columns or not result.n_clusters:
        return []
    lags = np.concatenate([[0], *(best.lags for best in result.responses.values())])
    reach = f"{lags.min():z.4g} to {lags.max():.4g} {time_unit(result)}".replace("-", "−")
    sentences = [
        "Each cluster's unsmoothed mean trace was compared with the stimulus or behaviour "
        f"variables by Pearson's correlation, without lag and at the best of the lags within "
        f"{reach}. Two-sided p-values were computed from the ranks of the detrended trace, "
        "allowing for its autocorrelation and for the search over lags. Adjusted p-values are "
        "corrected for the number of clusters by Holm's method, and not for that of variables."
    ]
    if result.events:
        sentences.append(
            f"Traces were aligned on the onsets of {counted(len(result.events), 'event')} and "
            "averaged for each kind, after subtracting each trial's mean before its onset."
        )
    if result.event_responses:
        sentences.append(
            "The peak (the largest change after the onset), area and latency (the time to half the "
            "peak) are those of the mean ΔF/F. Reliability is the mean correlation of two trials."
        )
    sentences.append("Traces, responses and p-values include the background that the field shares.")
    return sentences
