"""The lines' impedances on a tree that has been found, from the regression's coefficients."""

from typing import NamedTuple

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.branches import rotations
from ...feeders.networks.lines import Line, lines_along
from ...feeders.networks.tree import Tree
from ..homes.readings import Homes
from ..homes.regression import Sensitivity
from ..radial_regression import least_norm_solution, non_negative_solution


class TreeFit(NamedTuple):
    """The `lines`, and the information `criterion` of their fit to the shared resistances."""

    lines: tuple[Line, ...]
    criterion: float


def fit_tree(tree: Tree, homes: Homes, sensitivity: Sensitivity) -> TreeFit:
    """Fit non-negative line impedances to the `sensitivity` matrix.

    The impedance between two meters is the sum over the lines that their paths to the source share.
    """
    feeds = tree.paths[[tree.buses.index(bus) for bus in homes.owners]]
    phases, rotation = sensitivity.phases, rotations(sensitivity.phases, sensitivity.sense)
    impedance = sensitivity.matrix * rotation[:, None] / rotation
    impedance = (impedance + impedance.T) / 2
    on_phases = [feeds * (phases == phase)[:, None] for phase in np.unique(phases)]
    of_same_phase = np.sum([(on_phase.T @ on_phase) ** 2 for on_phase in on_phases], axis=0)
    same = phases == phases[:, None]

    def fitted(normal: Array, values: Array) -> Array:
        vector = np.sum(feeds * (values @ feeds), axis=0)
        return (
            non_negative_solution(normal, vector, least_norm_solution) if vector.any() else vector
        )

    of_mutual = (feeds.T @ feeds) ** 2 - of_same_phase
    r, x = (fitted(of_same_phase, same * part(impedance)) for part in (np.real, np.imag))
    if homes.has_reactive:
        mutual = fitted(of_mutual, ~same * np.real(impedance)) + 1j * fitted(
            of_mutual, ~same * np.imag(impedance)
        )
    else:  # only the real part of the rotated impedance is known
        mutual = fitted(of_mutual, ~same * sensitivity.shared * sensitivity.mutual_share) + 0j

    missed = sensitivity.weights * (sensitivity.shared - (feeds * r) @ feeds.T) ** 2
    pairs = len(phases) * (len(phases) + 1) / 2
    criterion = pairs * np.log(missed.mean() + 1e-300) + np.count_nonzero(r) * np.log(pairs)
    lines = zip(lines_along(tree, r + 1j * x), mutual.tolist(), strict=True)
    return TreeFit(tuple(line.with_mutual(ohm) for line, ohm in lines), float(criterion))
