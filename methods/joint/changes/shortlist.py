"""The few places at which an event would best explain some residuals, by the linear power flow.

By the compensation theorem, switching a line is like drawing a current at its two buses. So every
place is scored from the responses to currents in the network as it was.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import MAX_REGULATOR_RATIO
from .model import Model

MOST_SUBTREES = 30
HIDDEN_FLOWS = 0.5, 3  # the bounds on a subtree's flow, over that of the model, if loads are hidden


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The first three arrays are the `model`'s, and `excess` (samples, channels) is whitened."""

    model: Model
    volts: Array
    currents: Array
    responses: Array
    excess: Array
    whitener: Array

    @cached_property
    def _white(self) -> Array:
        return np.tensordot(self.whitener.T, self.responses, 1)

    @cached_property
    def _offsets(self) -> Array:
        return np.tensordot(self.whitener.T, self.model.offsets(), 1)

    @cached_property
    def _may_join(self) -> Array:
        """(buses, buses) whether a new line could join two buses."""
        circuit = self.model.circuit
        levels = np.log(circuit.levels.mean(axis=1))
        allowed = abs(levels[:, None] - levels) < np.log(MAX_REGULATOR_RATIO)
        allowed[tuple(circuit.ends.T)] = allowed[tuple(circuit.ends.T[::-1])] = False
        return allowed & ~np.eye(len(levels), dtype=bool) & (circuit.supplied @ circuit.supplied.T)

    def capacitors(self, count: int) -> list[tuple[int, int]]:
        """Return buses, each with 1 if a capacitor was switched on there, and -1 if off."""
        patterns = np.real(self._white * 1j * self.volts.mean(axis=1)).sum(axis=2)
        fits = self.excess.mean(axis=0) @ patterns / np.linalg.norm(patterns, axis=0).clip(1e-150)
        return [(bus, int(np.sign(fits[bus]))) for bus in _best(abs(fits), count) if bus]

    def load(self) -> int:
        """Return the bus at which a load that starts or stops fits best."""
        return self._best_span(np.concatenate([self._white.real, self._white.imag], axis=2))

    def tap(self) -> int:
        """Return the line on which a step of the voltages fits best."""
        return self._best_span(self._offsets)

    def _best_span(self, patterns: Array) -> int:
        return int(self._explained(patterns, self.excess.mean(axis=0)[None]).argmax())

    def _explained(self, patterns: Array, rows: Array) -> Array:
        """Return the squares of the `rows` that each place's (channels, few) patterns explain."""
        patterns = patterns.swapaxes(0, 1)
        gram, seen = patterns.swapaxes(1, 2) @ patterns, rows @ patterns
        return np.sum(seen @ np.linalg.pinv(gram, 1e-9, hermitian=True) * seen, axis=(1, 2))

    def meters(self) -> list[int]:
        """Return the channels, by how much of their excess the others do not predict."""
        innovations = (
            self.excess @ self.whitener.T / np.linalg.norm(self.whitener, axis=1).clip(1e-9)
        )
        return np.argsort(-np.sum(innovations**2, axis=0)).tolist()

    def ties(self, count: int) -> list[tuple[int, int]]:
        """Return pairs of buses. A tie carries an admittance y times the voltage between them."""
        volts = self.volts * self.model.circuit.supplied[:, None]
        white, volts = (
            self._white.swapaxes(0, 1),
            volts - volts[:1] * self.model.circuit.supplied[:, None],
        )
        buses = len(volts)
        seen = _apart((self.excess @ white).reshape(buses, -1) @ volts.reshape(buses, -1).T)
        # Re(y g) is to fit the excess, where g is the response to the current of a unit admittance.
        size, square = (
            np.sum(_apart(_gram(white, conjugate)) * _apart(_gram(volts, conjugate)), axis=(2, 3))
            for conjugate in (True, False)
        )
        size = np.real(size) * (1 + 1e-9) + 1e-300
        admittance = (
            2
            * (size * seen.conj() - square.conj() * seen)
            / (size**2 - abs(square) ** 2).clip(1e-300)
        )
        gains = np.real(admittance * seen) * np.triu(self._may_join) * (np.real(admittance) > 0)
        return [divmod(k, buses) for k in _best(gains.ravel(), count)]

    def reconfigurations(self, count: int) -> list[tuple[int, int, int]]:
        """Return a line to open, with a bus that it feeds and another that would feed that one."""
        circuit, found = self.model.circuit, []
        explained = self._explained(self._offsets, self.excess) * ~circuit.loops.any(axis=1)
        for line in _best(explained, MOST_SUBTREES):
            is_fed, can_carry = (
                circuit.paths[:, line] != 0,
                (circuit.supplied >= circuit.present[line]).all(axis=1),
            )
            inside, outside = (np.flatnonzero(side & can_carry) for side in (is_fed, ~is_fed))
            misfits = self._misfits(line, is_fed, inside, outside)
            misfits[~self._may_join[np.ix_(inside, outside)]] = np.inf
            for k in np.argsort(misfits, axis=None)[:count].tolist():
                a, b = divmod(k, len(outside))
                found.append((misfits[a, b], line, int(inside[a]), int(outside[b])))
        return [(line, a, b) for misfit, line, a, b in sorted(found)[:count] if misfit < np.inf]

    def _misfits(self, line: int, is_fed: Array, inside: Array, outside: Array) -> Array:
        """Return the squares that are left if the subtree hangs from `outside` by `inside`.

        Its flow moves from one of those buses to the other, and its voltages all shift by the
        difference between theirs, less the unknown fall along the new line.
        """
        flow, is_hidden = self.currents[is_fed].sum(axis=0), self.model.hidden is not None
        flow = np.hstack([flow.real, flow.imag])
        axes, sizes, turn = np.linalg.svd(self._offsets[:, line], full_matrices=False)
        axes = axes * (sizes > 1e-9 * sizes[0])
        shift = self.excess @ axes
        rest = self.excess - shift @ axes.T

        patterns = np.concatenate([self._white.real, -self._white.imag], axis=2).swapaxes(0, 1)
        patterns = patterns - axes @ (axes.T @ patterns)
        basis, scale = np.linalg.qr(flow)
        moved = (patterns @ scale.T).reshape(len(patterns), -1)
        seen, squares = _between(moved, (rest.T @ basis).ravel(), inside, outside)
        factor = (seen / squares.clip(1e-300)).clip(*HIDDEN_FLOWS) if is_hidden else 1

        unknown = (
            np.linalg.qr(np.column_stack([flow, np.ones(len(flow))]))[0] if is_hidden else basis
        )
        logs = np.log(self.volts / self.volts[:1])
        levels = np.concatenate([np.real(logs), np.imag(logs)], axis=2)[:, :, : len(turn.T)] @ (
            turn.T * sizes
        )
        levels = (levels - unknown @ (unknown.T @ levels)) * self.model.circuit.paths[
            inside[0], line
        ]
        shift = shift - unknown @ (unknown.T @ shift)
        seen_shift, of_shift = _between(
            levels.reshape(len(levels), -1), shift.ravel(), inside, outside
        )
        left = np.sum(rest**2) + np.sum(shift**2)
        return left + factor**2 * squares - 2 * factor * seen + of_shift - 2 * seen_shift


def _best(gains: Array, count: int) -> list[int]:
    return [k for k in np.argsort(-gains)[:count].tolist() if gains[k] > 0]


def _gram(values: Array, conjugate: bool) -> Array:
    """Return (buses, buses, phases, phases) the products of (buses, rows, phases) `values`."""
    other = values.conj() if conjugate else values
    return np.tensordot(other, values, (1, 1)).swapaxes(1, 2)


def _apart(products: Array) -> Array:
    """Turn the products of each two buses' values into those of the differences between them."""
    alone = products[np.diag_indices(len(products))]
    return alone + alone[:, None] - products - products.swapaxes(0, 1)


def _between(features: Array, target: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return (starts, ends) each difference of two rows times the `target`, and times itself."""
    seen, squares = features @ target, np.sum(features**2, axis=1)
    apart = squares[ends] + squares[starts, None] - 2 * features[starts] @ features[ends].T
    return seen[ends] - seen[starts, None], apart
