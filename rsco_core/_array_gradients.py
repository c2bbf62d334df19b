"""Gradient access for vectors that already are a matrix."""

import numpy as np

from rsco_core._types import Array


class ArrayGradients:
    """The rows of a finite (n, d) array, behind the `Gradients` protocol."""

    def __init__(self, vectors: Array, sample_weight: Array | None = None) -> None:
        self._vectors: Array = np.asarray(vectors, dtype=np.float64).view()
        self._vectors.flags.writeable = False
        if self._vectors.ndim != 2:
            raise ValueError(f"vectors must have shape (n, d); got {self._vectors.shape}.")
        n = len(self._vectors)
        self._sample_weight = (
            np.ones(n) if sample_weight is None else np.asarray(sample_weight, float)
        )
        if self._sample_weight.shape != (n,):
            raise ValueError(
                f"sample_weight must have shape ({n},); got {self._sample_weight.shape}."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return self._vectors.shape[0], self._vectors.shape[1]

    @property
    def sample_weight(self) -> Array:
        return self._sample_weight

    def weighted_sum(self, weights: Array, /) -> Array:
        return weights @ self._vectors

    def project(self, directions: Array, /) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._vectors @ directions

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        present = np.flatnonzero(weights)
        rows: Array = self._vectors[present]
        rows -= center
        rows *= np.sqrt(weights[present])[:, None]
        return rows.T @ rows

    def to_array(self) -> Array:
        return self._vectors
