"""The linear algebra that the searches for artefacts share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.artefacts.terms import Array
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.products import add_product
from zclust.imaging.span import Span
from zclust.progress import Progress

STAGE = "Looking for artefacts"
MIN_FRAMES = 32  # the fewest that leave half of their degrees of freedom to the activity
ITERATIONS = 4  # of the power method: an eigenvalue twice the rest then outweighs it 16-fold


def orthonormal(columns: NDArray[Any]) -> Array:
    """Return an orthonormal basis of the centred columns, without those that others span."""
    vectors, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-4 * sizes.max(initial=0)], np.float32)


def partial_out(basis: Array, series: Array) -> Array:
    """Return series (m, ...) less their means and their projections on a basis (m, k)."""
    flat = series.reshape(len(series), -1)
    flat = flat - flat.mean(axis=0)
    flat -= basis @ (basis.T @ flat)
    return np.asarray(flat).reshape(series.shape)


def fine_detail(images: Array, usable: NDArray[np.bool_]) -> Array:
    """Return images (..., Y, X) without their local means, nor what whole lines share."""
    inner = ndimage.minimum_filter(usable, 3, axes=(-2, -1))
    detail = (images - ndimage.uniform_filter(images, 3, axes=(-2, -1))) * inner
    for axis in (-2, -1):
        counts = inner.sum(axis=axis, keepdims=True, dtype=np.float32).clip(1)
        detail -= detail.sum(axis=axis, keepdims=True) / counts * inner
    return np.asarray(detail)


def leading_eigenvectors(
    multiply: Callable[[Array], Array], size: int, count: int
) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues of largest magnitude, descending, and their vectors.

    This is randomised subspace iteration (Halko, Martinsson and Tropp 2011).
    """
    basis = np.random.default_rng(0).standard_normal((size, min(count, size)), np.float32)
    for _ in range(ITERATIONS):
        basis = np.linalg.qr(multiply(basis))[0]
    values, vectors = np.linalg.eigh(basis.T @ multiply(basis))
    return values[::-1], basis @ vectors[:, ::-1]


def project(frames: BinnedMovie, bases: dict[int, Array], progress: Progress) -> dict[int, Array]:
    """Return the products (k, pixels) of the pixels of some planes with their bases (m, k)."""
    graph = frames.chunks.graph()
    shared = graph.constant(bases)
    keys = (graph.add(_products, shared, span) for span in frames.spans(graph))
    totals = graph.fold(np.add, keys, len(bases), STAGE, progress)
    return {
        plane: np.nan_to_num(total, posinf=0, neginf=0)
        for plane, total in zip(bases, totals, strict=True)
    }


def _products(bases: dict[int, Array], span: Span) -> list[Array]:
    products = []
    for plane, basis in bases.items():
        pixels = span.plane(plane).reshape(len(span), -1)
        products.append(np.zeros((basis.shape[1], pixels.shape[1]), np.float32))
        add_product(products[-1], basis[span.rows].T, pixels)
    return products
