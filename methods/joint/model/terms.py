"""Generalised least squares on regressors that are a pattern over the meters times a time series.

A term with the complex coefficient c adds Re(c pattern series) to the drops. The information of
such terms is an entrywise product of small Gram matrices, so no design matrix is ever formed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ....feeders.arrays import Array
from .network import times

Products = Callable[[Array, Array], tuple[Array, Array]]


class Terms(NamedTuple):
    """Regression terms, each the product of a column of `patterns` and a column of `series`.

    `patterns` is (meters, terms), and `series` (rows, terms).
    """

    patterns: Array
    series: Array

    def summed(self, sets: Array, along: Array | complex = 1) -> "Terms":
        """Return a term for each column of `sets`, with its coefficient relative to `along`."""
        return Terms(times(self.patterns, sets), along * times(self.series, sets))


class Regressors(NamedTuple):
    """Sums of terms, of one or more kinds. `mixing` (kinds, summands) weighs the `summands`.

    Each kind has a complex coefficient, and so two parameters: its real and its imaginary part.
    """

    summands: tuple[Terms, ...]
    mixing: Array

    @classmethod
    def of(cls, *summands: Terms) -> "Regressors":
        return cls(summands, np.ones((1, len(summands))))

    def drops(self, coefficients: Array) -> Array:
        """(rows, meters) the drops that the (kinds, terms) `coefficients` predict."""
        total = 0
        for (patterns, series), weights in zip(
            self.summands, self.mixing.T @ coefficients, strict=True
        ):
            weighted = np.ascontiguousarray(series * weights, complex)
            total += (
                weighted.view(float) @ np.ascontiguousarray(patterns.conj(), complex).view(float).T
            )
        return np.asarray(total)

    def last_row(self) -> Array:
        """(meters, parameters x terms) the derivatives of the drops in the last row."""
        of_summands = [terms.patterns * terms.series[-1] for terms in self.summands]
        return np.hstack(list(_parameters(np.tensordot(self.mixing, of_summands, 1))))


@dataclass(frozen=True)
class Likelihood:
    """The Gaussian likelihood of `residuals` (rows, meters).

    Every row but the last has the same `precision`. The last is the mean over time, whose
    `mean_precision` allows for the meters' fixed errors.
    """

    residuals: Array
    precision: Array
    mean_precision: Array

    @cached_property
    def _weighted(self) -> Array:
        varying, mean = self.residuals[:-1], self.residuals[-1]
        return np.vstack([varying @ self.precision, mean @ self.mean_precision])

    def slopes(self, regressors: Regressors) -> Array:
        """(parameters, terms) the gradient of the log-likelihood."""
        pulls = [
            np.einsum("rk,rk->k", times(self._weighted, patterns), series)
            for patterns, series in regressors.summands
        ]
        return _parameters(regressors.mixing @ np.array(pulls))

    def slopes_of_blocks(self, regressors: Regressors, count: int) -> Array:
        """(count, parameters x terms) the gradient from each of `count` blocks of samples."""
        starts = np.arange(count) * (len(self.residuals) - 1) // count
        pulls = [
            np.add.reduceat(times(self._weighted[:-1], patterns) * series[:-1], starts)
            for patterns, series in regressors.summands
        ]
        return np.hstack(list(_parameters(np.tensordot(regressors.mixing, pulls, 1))))

    def information(self, first: Regressors, second: Regressors) -> Array:
        """(parameters, first, parameters, second) the Fisher information between two sets."""
        return self._information(first, second, _all_products).swapaxes(1, 2)

    def information_by_term(self, regressors: Regressors) -> Array:
        """(terms, parameters, parameters) the Fisher information of each term on its own."""
        return np.moveaxis(self._information(regressors, regressors, _paired_products), 2, 0)

    def _information(self, first: Regressors, second: Regressors, products: Products) -> Array:
        """Compute it from Re(a) Re(b) = (Re(conj(a) b) + Re(a b)) / 2, as both parts factorise."""
        hermitians, symmetrics = zip(*self._forms(first, second, products), strict=True)
        hermitian = _mixed(np.kron(first.mixing.conj(), second.mixing), hermitians)
        symmetric = _mixed(np.kron(first.mixing, second.mixing), symmetrics)
        kinds, shape = (len(first.mixing), len(second.mixing)), hermitian.shape[1:]
        total = (hermitian + symmetric).reshape(*kinds, *shape)
        difference = (hermitian - symmetric).reshape(*kinds, *shape)
        information = np.empty((2 * kinds[0], 2 * kinds[1], *shape))
        information[::2, ::2], information[::2, 1::2] = np.real(total), -np.imag(total)
        information[1::2, ::2], information[1::2, 1::2] = np.imag(difference), np.real(difference)
        return information

    def _forms(
        self, first: Regressors, second: Regressors, products: Products
    ) -> list[tuple[Array, Array]]:
        """Return the Hermitian and the symmetric part of the information, per pair of summands."""
        blocks = [(slice(-1), self.precision / 2)]
        if self.mean_precision.any():
            blocks.append((slice(-1, None), self.mean_precision / 2))
        found: dict[tuple[int, int], tuple[Array, Array]] = {}
        of_patterns, of_series = {}, {}  # summands may share their arrays
        for (k, left), (j, right) in product(enumerate(first.summands), enumerate(second.summands)):
            if first is second and j < k:
                found[k, j] = found[j, k][0].conj().T, found[j, k][1].T
                continue
            if (patterns := (id(left.patterns), id(right.patterns))) not in of_patterns:
                of_patterns[patterns] = [
                    products(times(precision, left.patterns), right.patterns)
                    for _, precision in blocks
                ]
            if (series := (id(left.series), id(right.series))) not in of_series:
                of_series[series] = [
                    products(left.series[at], right.series[at]) for at, _ in blocks
                ]
            hermitian = symmetric = 0
            for across, along in zip(of_patterns[patterns], of_series[series], strict=True):
                hermitian += across[0] * along[0]
                symmetric += across[1] * along[1]
            found[k, j] = np.asarray(hermitian), np.asarray(symmetric)
        return list(found.values())

    def compacted(self, terms: Terms) -> tuple["Likelihood", Terms]:
        """Return an equivalent likelihood and `terms`, with at most two rows per term and the mean.

        They are equivalent for any regressors that are sums of those terms.
        """
        if len(terms.series) <= 2 * terms.series.shape[1] + 1:
            return self, terms
        parts = np.ascontiguousarray(terms.series[:-1]).view(float)
        gram = parts.T @ parts
        gram[np.diag_indices_from(gram)] = np.diag(gram) * (1 + 1e-13) + 1e-30
        factor = np.linalg.cholesky(gram)
        residuals = solve_triangular(factor, parts.T @ self.residuals[:-1], lower=True)
        series = np.vstack([np.ascontiguousarray(factor.T).view(complex), terms.series[-1:]])
        return (
            Likelihood(
                np.vstack([residuals, self.residuals[-1:]]), self.precision, self.mean_precision
            ),
            Terms(terms.patterns, series),
        )


def _mixed(weights: Array, forms: Sequence[Array]) -> Array:
    if len(forms) == 1 and weights.item() == 1:  # as in a balanced feeder, which saves a copy
        return forms[0][None]
    return np.tensordot(weights, np.array(forms), 1)


def _parameters(of_kinds: Array) -> Array:
    """(2 kinds, ...) the derivatives of Re(c v) in the two parts of c, from (kinds, ...) v."""
    return np.stack([np.real(of_kinds), -np.imag(of_kinds)], axis=1).reshape(
        -1, *of_kinds.shape[1:]
    )


def _all_products(first: Array, second: Array) -> tuple[Array, Array]:
    """Return first^H second and first^T second, at the cost of one complex product."""
    real = times(np.real(first).T, second)
    if not np.iscomplexobj(first):
        return real, real
    imaginary = 1j * times(np.imag(first).T, second)
    return real - imaginary, real + imaginary


def _paired_products(first: Array, second: Array) -> tuple[Array, Array]:
    """Return only the diagonals of `_all_products`."""
    return np.einsum("rk,rk->k", first.conj(), second), np.einsum("rk,rk->k", first, second)
