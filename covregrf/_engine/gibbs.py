"""The Gibbs sampler of the Hoff and Niu model, ``y = A d + sum_r g_r B_r d + error``.

The caller whitens the design ``d`` and the responses so that every prior matrix is the identity.
A row is then ``v = [g_1 d, ..., g_rank d, d, y]``, and all parameters are one matrix
``W = T [-B_1, ..., -B_rank, -A, I]`` with ``T'T = inv(Psi)``, for which ``W v`` is standard normal.
If ``R'R = I + sum v v'``, a draw of ``W`` given the random effects ``g`` solves
``R W' = [N, U]'``, with ``N`` standard normal and ``U`` the Bartlett factor of a Wishart matrix.
"""

from typing import Any, NamedTuple

import numpy as np

from .draws import draw
from .jit import inline, unrolled_entry
from .simd import LANES, aligned_zeros, at, lane_sum, load, log, padded, splat, sqrt, stopped, store

_TILE = 4 * LANES  # rows handled together


class Chain(NamedTuple):
    """One chain's state and workspace. ``size`` is the length of ``v``."""

    rank: int
    d: int
    q: int
    tiles: np.ndarray  # (tiles, size + 3, _TILE): v by columns, with zeros as padding
    gram: np.ndarray  # (size, padded): sum v v', on and above the diagonal
    factor: np.ndarray  # (size, padded): R, with its diagonal inverted
    weights: np.ndarray  # (size, padded q): W'
    noise: np.ndarray
    scratch: np.ndarray  # (2, _TILE)


def new_chain(design: np.ndarray, responses: np.ndarray, rank: int) -> Chain:
    """Lay out a design (n, d) and responses (n, q). The first effects come from their prior."""
    (n, d), q = design.shape, responses.shape[1]
    size, n_tiles = (rank + 1) * d + q, -(-n // _TILE)
    rows = np.zeros((n_tiles * _TILE, size + 3))
    rows[:n, rank * d : size] = np.hstack([design, responses])
    tiles = aligned_zeros(n_tiles, size + 3, _TILE)
    tiles[:] = rows.reshape(n_tiles, _TILE, -1).transpose(0, 2, 1)
    gram, factor = (aligned_zeros(size, padded(size + 3)) for _ in range(2))
    gram[:, : size + 3] = np.triu(rows[:, :size].T @ rows)
    noise = aligned_zeros(-(-(rank * n_tiles * _TILE + size * q) // _TILE) * _TILE)
    weights, scratch = aligned_zeros(size, padded(q)), aligned_zeros(2, _TILE)
    return Chain(rank, d, q, tiles, gram, factor, weights, noise, scratch)


@inline
def _fill_normal(noise: np.ndarray, seed: int) -> None:
    """Box and Muller's method, sixteen draws at a time."""
    values, half = at(noise, 0), len(noise) // 2
    for i in range(len(noise)):
        values[i] = ((draw(seed, i) >> 12) + 0.5) * 2.0**-52 + 0.5  # uniform, never 0 or 1
    for i in range(0, half, LANES):
        store(values, i, -2.0 * log(load(values, i)))
    for i in range(0, half, LANES):
        angle = (load(values, half + i) - 0.5) * (np.pi / 2)  # a quarter, so the series is short
        square, series = angle * angle, splat(1.0)
        for k in range(12, 0, -2):
            series = 1.0 - series * (square * (1.0 / (k * (k + 1))))
        sine = angle * series
        sine, cosine = sine * sqrt(4.0 - 4.0 * sine * sine), 1.0 - 2.0 * sine * sine
        radius = sqrt(load(values, i))
        store(values, i, radius * (2.0 * sine * cosine))
        store(values, half + i, radius * (1.0 - 2.0 * sine * sine))


@inline
def _combine(sums: Any, tile: Any, weights: Any, step: int, first: int, last: int) -> Any:
    """Add a weighted sum of the tile's columns ``first`` to ``last`` to four vectors."""
    a, b, c, d = sums
    for m in range(first, last):
        weight, column = weights[m * step], at(tile, m * _TILE)
        a += weight * load(column, 0)
        b += weight * load(column, LANES)
        c += weight * load(column, 2 * LANES)
        d += weight * load(column, 3 * LANES)
    return a, b, c, d


@inline
def _draw_effects(chain: Chain, tile: Any, r: int, noise: Any) -> None:
    """Draw ``g_r`` for a tile's rows, given the parameters and the other effects."""
    d, step, zero = chain.d, chain.weights.shape[1], splat(0.0)
    design, zeros = at(tile, chain.rank * d * _TILE), (zero, zero, zero, zero)
    precision, shift = at(chain.scratch, 0), at(chain.scratch, _TILE)
    for i in range(0, _TILE, LANES):
        store(precision, i, 1.0)
        store(shift, i, 0.0)
    for j in range(chain.q):
        weights = at(chain.weights, j)
        slope = _combine(zeros, design, at(weights, r * d * step), step, 0, d)
        rest = _combine(zeros, tile, weights, step, 0, r * d)
        rest = _combine(rest, tile, weights, step, (r + 1) * d, (chain.rank + 1) * d + j + 1)
        for k in range(4):
            store(precision, k * LANES, load(precision, k * LANES) + slope[k] * slope[k])
            store(shift, k * LANES, load(shift, k * LANES) - slope[k] * rest[k])
    for i in range(0, _TILE, LANES):
        scale = load(precision, i)
        store(shift, i, (load(shift, i) + sqrt(scale) * load(noise, i)) / scale)
    for m in range(d):
        for i in range(0, _TILE, LANES):
            store(tile, (r * d + m) * _TILE + i, load(shift, i) * load(design, m * _TILE + i))


@inline
def _update_gram(chain: Chain) -> None:
    """Recompute the sums of products that involve an effect, four at a time."""
    size, width = chain.gram.shape
    stride = chain.tiles.shape[1] * _TILE
    for j in range(chain.rank * chain.d):
        for k in range(j, size, 4):
            a = b = c = d = splat(0.0)
            for t in range(len(chain.tiles)):
                tile = at(chain.tiles, t * stride)
                for i in range(0, _TILE, LANES):
                    value, others = load(tile, j * _TILE + i), at(tile, k * _TILE + i)
                    a += value * load(others, 0)
                    b += value * load(others, _TILE)
                    c += value * load(others, 2 * _TILE)
                    d += value * load(others, 3 * _TILE)
            sums = at(chain.gram, j * width + k)
            sums[0], sums[1], sums[2], sums[3] = lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d)


@inline
def _factorise(chain: Chain) -> None:
    """Cholesky factor of ``I + gram``, row by row. What lands below the diagonal is not used."""
    size, width = chain.gram.shape
    factor = at(chain.factor, 0)
    for j in range(size):
        row, start = at(factor, j * width), j & -LANES
        for i in range(start, size, LANES):
            rest = load(chain.gram, j * width + i)
            for k in range(j):
                rest -= factor[k * width + j] * load(factor, k * width + i)
            store(row, i, rest)
        inverse = 1.0 / np.sqrt(row[j] + 1.0)
        for i in range(start, size, LANES):
            store(row, i, load(row, i) * inverse)
        row[j] = inverse


@inline
def _draw_weights(chain: Chain, noise: Any, diagonal: Any) -> None:
    size, step = chain.weights.shape
    weights, q = at(chain.weights, 0), chain.q
    for m in range(size):
        for j in range(q):
            below = j - (m - size + q)  # how far below the Bartlett factor's diagonal
            value = noise[m * q + j] if below > 0 else 0.0
            weights[m * step + j] = diagonal[j] if below == 0 else value
    for m in range(size - 1, -1, -1):
        row = at(chain.factor, m * chain.factor.shape[1])
        for i in range(0, step, LANES):
            rest = load(weights, m * step + i)
            for k in range(size - 1, m, -1):
                rest -= row[k] * load(weights, k * step + i)
            store(weights, m * step + i, rest * row[m])


@unrolled_entry
def advance(
    chain: Chain,
    seeds: np.ndarray,
    diagonals: np.ndarray,
    slots: np.ndarray,
    kept: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Run one iteration per seed.

    ``diagonals[i]`` is the diagonal of iteration i's Bartlett factor. Unless ``slots[i]`` is
    negative, that iteration's ``W'`` is copied to ``kept[slots[i]]``, of shape (size, q).
    """
    n_tiles, stride = len(chain.tiles), chain.tiles.shape[1] * _TILE
    for i in range(len(seeds)):
        if stopped(stop):
            return
        _fill_normal(chain.noise, seeds[i])
        for t in range(n_tiles):
            for r in range(chain.rank):
                noise = at(chain.noise, (r * n_tiles + t) * _TILE)
                _draw_effects(chain, at(chain.tiles, t * stride), r, noise)
        _update_gram(chain)
        _factorise(chain)
        noise = at(chain.noise, chain.rank * n_tiles * _TILE)
        _draw_weights(chain, noise, at(diagonals, i * chain.q))
        if slots[i] >= 0:
            for m in range(len(chain.weights)):
                for j in range(chain.q):
                    kept[slots[i], m, j] = chain.weights[m, j]
