"""The usual recipe for clustering pixels, as a baseline: principal components and k-means."""

import numpy as np
from scipy import ndimage, signal
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA


def kmeans_map(movie, mask, count, seed):
    """Smooth, remove each trace's trend and the mean trace, z-score, reduce, and cluster."""
    labels = np.zeros(mask.shape, int)
    if count <= 1:
        return labels + count * mask
    smooth = ndimage.gaussian_filter(movie.astype(np.float32), (0, 1, 1))
    traces = signal.detrend(smooth[:, mask].T)
    mean = traces.mean(axis=0)
    traces -= np.outer(traces @ mean / (mean @ mean), mean)
    traces /= traces.std(axis=1, keepdims=True)
    points = PCA(int(np.clip(count, 12, 50)), random_state=seed).fit_transform(traces)
    labels[mask] = KMeans(count, n_init=10, random_state=seed).fit_predict(points) + 1
    return labels
