"""The inverse of a small symmetric matrix, by the sweep operator (Goodnight, 1979).

Sweeping on the pivot d = A[k, k] takes A[i, j] to A[i, j] - A[i, k] A[k, j] / d, row and column k
to their old values over d, and the pivot to -1 / d. Sweeping on every k gives -inv(A). Unlike a
call to LAPACK, this vectorises over lots, and can be stored with its kernel.
"""

import jax.numpy as jnp
from jax import Array, lax

from lotfit.numerics.masked import FOR_CPU, materialise


def inverse(matrix: Array) -> tuple[Array, Array]:
    """With the log determinant. A negative pivot counts as positive, so Newton's step climbs."""
    places = jnp.arange(len(matrix))

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, pivots = state
        row, here = swept[k], places == k
        pivot = jnp.abs(row[k])
        row = jnp.where(here, -1.0, row)
        row, scaled = materialise((row, row / pivot))
        kept = jnp.where(here[:, None] | here[None, :], 0.0, swept)
        return kept - row[:, None] * scaled[None, :], jnp.where(here, pivot, pivots)

    # Written out, a sweep costs a GPU far fewer launches.
    first = matrix, matrix[0]
    swept, pivots = lax.fori_loop(0, len(matrix), sweep, first, unroll=not FOR_CPU.get())
    return -swept, jnp.sum(jnp.log(pivots))
