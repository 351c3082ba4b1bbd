"""Scores for maps of real recordings. They know nothing of the method that made the map."""

import json

import numpy as np
from scipy import ndimage, optimize, signal
from sklearn.metrics import adjusted_rand_score


def agreement(first, second):
    """The ARI over the pixels that both maps label, and the Jaccard index of those they label."""
    both, either = (first > 0) & (second > 0), (first > 0) | (second > 0)
    if not both.any():
        return 0.0, 0.0
    return adjusted_rand_score(first[both], second[both]), both.sum() / either.sum()


def rotate_pixels(movie, seed):
    shifts = np.random.default_rng(seed).integers(len(movie), size=movie.shape[1:])
    return np.take_along_axis(
        movie, (np.arange(len(movie))[:, None, None] + shifts) % len(movie), 0
    )


def unrelated_planes(movie, planes=6):
    """Stack copies that are rotated in time. Each keeps its cells, and no two act together."""
    return np.stack([np.roll(movie, k * len(movie) // planes, axis=0) for k in range(planes)], 1)


def joined_across_planes(labels):
    """The share of labelled pixels whose cluster has a fifth or more of its pixels elsewhere."""
    count = int(labels.max()) + 1
    table = np.array([np.bincount(plane.ravel(), minlength=count)[1:] for plane in labels])
    sizes = table.sum(0)
    return sizes[table.max(0, initial=0) <= 0.8 * sizes].sum() / max(sizes.sum(), 1)


def plant(movie, seed, radius, assemblies=6, cells=5, strength=3.0):
    """Add assemblies of round cells, whose transients peak at `strength` times the noise."""
    rng = np.random.default_rng(seed)
    movie = movie.astype(np.float32)
    noise = np.diff(movie, axis=0).std(0) / np.sqrt(2)
    rows, columns = np.indices(noise.shape)
    free = ndimage.binary_erosion(noise > 0, iterations=radius + 4)
    truth = np.zeros(noise.shape, int)
    for assembly in range(1, assemblies + 1):
        events = np.zeros(len(movie))
        events[rng.choice(len(movie), len(movie) // 50, replace=False)] = 1
        events *= rng.uniform(0.7, 1.3, len(movie))
        trace = signal.lfilter([1], [1, -np.exp(-1 / 6)], events)
        for _ in range(cells):
            y, x = rng.choice(np.argwhere(free))
            distance = np.hypot(rows - y, columns - x)
            cell = distance <= radius
            free &= distance > 2 * radius + 2
            truth[cell] = assembly
            movie[:, cell] += (strength * np.median(noise[cell]) * trace)[:, None]
    return movie, truth


def recovery(labels, truth):
    """Each planted assembly's best Jaccard index with any cluster."""
    table = np.zeros((truth.max() + 1, int(labels.max()) + 1))
    np.add.at(table, (truth, labels), 1)
    jaccard = table / (table.sum(1)[:, None] + table.sum(0) - table).clip(1)
    return jaccard[1:, 1:].max(1, initial=0)


def piece_centres(labels):
    """The centre of each connected piece of each cluster."""
    centres = []
    for label in np.unique(labels[labels > 0]):
        pieces, count = ndimage.label(labels == label, np.ones((3, 3)))
        centres += ndimage.center_of_mass(pieces > 0, pieces, range(1, count + 1))
    return centres


def outline_centres(movie_path):
    """The centres of a recording's published outlines, or None if it has none."""
    path = movie_path.with_name(f"{movie_path.stem}_outlines.json")
    if not path.exists():
        return None
    regions = json.loads(path.read_text(encoding="utf-8"))
    return np.array([np.mean(region["coordinates"], 0) for region in regions])


def cell_scores(found, true, tolerance=5):
    """F1, precision and recall, with centres matched one to one within `tolerance` pixels."""
    near = np.linalg.norm(true[:, None] - np.reshape(found, (-1, 2)), axis=2) <= tolerance
    hits = near[optimize.linear_sum_assignment(near, maximize=True)].sum()
    return 2 * hits / (len(found) + len(true)), hits / max(len(found), 1), hits / len(true)


def describe_cells(found, true):
    f1, precision, recall = cell_scores(found, true)
    return f"F1 {f1:.2f} (precision {precision:.2f}, recall {recall:.2f}, {len(found)} found)"
