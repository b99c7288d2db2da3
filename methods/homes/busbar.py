"""Which homes draw their current through the transformer whose busbar is read.

Such a home lowers the busbar's voltage on its own phase, by the transformer's impedance, which is
the same for all of them. A foreign home does not. This needs no lines, and no phases beforehand.
"""

import numpy as np
from scipy.special import softmax

from ...feeders.arrays import Array
from ...feeders.networks.branches import PHASES
from ..series import VARIANCE_INFLATION
from .readings import Homes

ROUNDS = 6
TRANSFORMER = np.exp(1.2j)  # the direction of a typical transformer's impedance
SIGNIFICANT = 3  # standard errors of the transformer's impedance


def through_the_busbar(homes: Homes) -> Array:
    """Return (meters, 3) the log likelihood of each phase of the busbar, over that of none.

    The impedance and the homes' phases are estimated in turn, each home given the others' effect.
    The result is 0 if the transformer's drop does not show.
    """
    if not homes.read_phases:
        return np.zeros((len(homes.nodes), len(PHASES)))
    common, read = homes.common_load_changes, np.array(homes.read_phases) - 1
    changes = (np.diff(v, axis=0) for v in (-homes.busbar[:, read], homes.steady_currents))
    falls, currents = (series - common @ (common.T @ series) for series in changes)
    effects, left = np.real(TRANSFORMER * currents), falls
    on_phase = np.eye(len(PHASES))[:, read]
    shares = on_phase[np.argmax(effects.T @ falls @ _precision(falls) @ on_phase.T, axis=1)]
    seen, expected, strength = 0 * shares, 0 * shares, 0.0
    for _ in range(ROUNDS):
        ohm, strength = _impedance(currents @ shares, falls, _precision(left))
        effects = np.real(ohm * currents)
        left, squares = falls - effects @ shares, np.sum(effects**2, axis=0)[:, None]
        weighted = _precision(left) @ on_phase.T
        seen = (effects.T @ left + squares * shares) @ weighted
        expected = squares * np.diag(on_phase @ weighted)
        or_foreign = np.pad(seen - expected / 2, ((0, 0), (0, 1)))
        shares = softmax(or_foreign, axis=1)[:, :-1] @ on_phase
    # Each meter's free choice of a phase inflates the impedance, so only a share is counted on.
    by_chance = SIGNIFICANT**2 + len(shares)
    share = 1 - by_chance / max(strength**2, by_chance)
    return share * seen - share**2 * expected / 2


def _precision(residuals: Array) -> Array:
    covariance = VARIANCE_INFLATION * residuals.T @ residuals / len(residuals)
    return np.linalg.pinv(covariance, rcond=1e-12, hermitian=True)


def _impedance(currents: Array, falls: Array, precision: Array) -> tuple[complex, float]:
    """Return the ohms by which the phases' `currents` lower them, and that in standard errors."""
    parts = np.array([np.real(currents), -np.imag(currents)])
    weighted = (parts @ precision).reshape(2, -1)
    products = weighted @ falls.ravel()
    ohm = np.linalg.lstsq(weighted @ parts.reshape(2, -1).T, products)[0]
    return complex(*ohm), float(np.sqrt(abs(ohm @ products)))
