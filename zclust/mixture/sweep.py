"""The sweep over the number of components, by plain EM with full covariances."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from zclust.errors import Notice
from zclust.mixture.model import Mixture, Sweep
from zclust.progress import Progress, silent


def estimate_memory(n: int, d: int, g_max: int) -> int:
    return n * (16 * d + g_max) + 300_000_000


def fit_sweep(
    points: NDArray[Any],
    counts: Iterable[int],
    *,
    covariance: str = "auto",
    noise_variance: float | None = None,
    seed: int = 0,
    restarts: int = 1,
    progress: Progress = silent,
    on_fit: Callable[[Mixture], None] | None = None,
    client: Any = None,
) -> Sweep:
    wanted = sorted(counts)
    centre = points.mean(0, dtype=np.float64)
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    keep = values > 1e-9 * values[-1]
    axes, scale = axes[:, keep], np.sqrt(values[keep])
    y = (points - centre) @ axes / scale
    n, r = y.shape
    i, j = np.triu_indices(r)
    x = np.hstack([np.ones((n, 1)), y, y[:, i] * y[:, j]]).astype(np.float32)
    tau = np.ones((n, 1), np.float32)
    mixtures = {}
    with threadpool_limits(1):
        for g in range(1, wanted[-1] + 1):
            progress("Fitting mixtures", g - 1, wanted[-1])
            for _ in range(6):
                s = (tau.T @ x).astype(float)
                size = s[:, 0]
                if g > 1 and size.min() < r + 1:
                    break
                mu, cov = s[:, 1 : r + 1] / size[:, None], np.empty((g, r, r))
                cov[:, i, j] = cov[:, j, i] = s[:, r + 1 :] / size[:, None]
                cov += 1e-4 * np.eye(r) - mu[:, :, None] * mu[:, None]
                p = np.linalg.inv(cov)
                b = np.einsum("gij,gj->gi", p, mu)
                a = np.log(size / n) - (np.linalg.slogdet(2 * np.pi * cov)[1] + (b * mu).sum(1)) / 2
                w = np.hstack([a[:, None], b, -p[:, i, j] * np.where(i == j, 0.5, 1)])
                joint = x @ w.T.astype(np.float32)
                top = joint.max(1, keepdims=True)
                tau = np.exp(np.maximum(joint - top, -30))
                total = tau.sum(1, keepdims=True)
                tau /= total
            if g > 1 and size.min() < r + 1:
                break
            last = Mixture(
                size / n,
                mu * scale,
                cov * np.outer(scale, scale),
                float((top + np.log(total)).mean() - np.log(scale).sum()),
                float(-(tau * np.log(tau)).sum() / n),
                g * x.shape[1] - 1,
            )
            if g in wanted:
                mixtures[g] = last
                if on_fit:
                    on_fit(last)
            c = int(np.argmax(size))
            axis = np.linalg.eigh(last.covariances[c])[1][:, -1] * scale
            half = tau[:, c] * ((y - mu[c]) @ axis > 0)
            tau[:, c] -= half
            tau = np.column_stack([tau, half])
    mixtures = mixtures or {last.g: last}
    message = f"The traces support only {max(mixtures)} components."
    notices = () if wanted[-1] in mixtures else (Notice("sweep_truncated", message),)
    return Sweep(mixtures, "full", n, centre, axes, notices)
