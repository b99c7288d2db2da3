"""Iterating a fit on a fixed topology."""

from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ..progress import report
from .fit import AnyFit, Fit
from .gains import Gains
from .hidden import HIDDEN_MISFIT, Filter, memory_of, sample_weights
from .network import PerUnitNetwork

# The passes before outliers are rejected; until then, a large residual is more likely the model's
# fault.
OUTLIERS_AFTER = 3
MOST_PASSES = 25  # the most passes in `converge`


def refit(fit: AnyFit, passes: int = 1) -> AnyFit:
    """Update the impedances, their prior, the error models and the nonlinear terms in passes."""
    for _ in range(passes):
        posterior, prior = fit.posterior, fit.prior
        change = prior.coefficients(posterior.step)
        network = fit.moved(change)
        lines = fit.regressors(fit.unfiltered_parts(), fit.network.sets)
        residuals = fit.residuals - lines.drops(change)
        fit = replace(
            _with_noise(fit, network, residuals),
            network=network,
            prior=prior.learned(fit.normal_prior, posterior.mean, posterior.covariance),
            gains=_gains(fit, residuals),
            passes=fit.passes + 1,
        ).relinearised()
    return fit


def converge(fit: AnyFit, least_passes: int = 4) -> AnyFit:
    """Refit to convergence, with the prior on each line's deviation scaled by its own size."""
    report("refining the impedances")
    for count in range(1, MOST_PASSES + 1):
        mean, covariance, step = fit.posterior
        lines, variance = len(fit.network.z), np.diag(covariance)
        sizes = np.sqrt(mean[:lines].clip(0) ** 2 + variance[:lines])
        fit = replace(refit(fit), sizes=sizes)
        within_noise = np.mean(step**2 / variance) < 0.01
        if count >= least_passes and (
            within_noise or np.linalg.norm(step) < 1e-8 * np.linalg.norm(sizes)
        ):
            break
    return fit


def _with_noise(fit: AnyFit, network: PerUnitNetwork, residuals: Array) -> AnyFit:
    """Update the residuals' covariance, autocorrelation and weights, and impute the gaps again."""
    readings, varying = fit.readings, fit.filter.varying(residuals)
    samples = max(len(varying) - fit.filter.trends.shape[1] - 1 - fit.gaps.used_samples, 1)
    least = np.full(1, fit.LEAST_NOISE**2)
    if readings.hidden:
        varied = np.mean(fit.filter.varying(fit.gaps.drops) ** 2, axis=0)
        least = least + HIDDEN_MISFIT**2 * varied
    scatter = varying.T @ varying / samples
    noise = fit.noise.learned(readings, fit.disturbances(network), scatter, samples, least)

    plain = Filter(fit.filter.trends).varying(residuals) if readings.hidden else varying
    precision = (1 - fit.memory**2) * noise.precision
    gaps = fit.gaps.filled(
        plain, fit.sensitivity(network), precision, reject_outliers=fit.passes >= OUTLIERS_AFTER
    )
    fit = replace(fit, noise=noise, gaps=gaps)
    if not readings.hidden:
        return fit
    weights = sample_weights(varying, fit.weights, noise.precision)
    return replace(fit, memory=memory_of(plain, noise.precision), weights=weights)


def _gains(fit: Fit, residuals: Array) -> Gains:
    if not fit.fits_means:
        return fit.gains
    precision, covariance = fit.likelihood.mean_precision, fit.posterior.covariance
    fitted = precision @ fit.lines.last_row()[:, : len(covariance)]
    free = precision - fitted @ covariance @ fitted.T
    mean = residuals.mean(axis=0) - fit.gains.errors
    return fit.gains.learned(fit.readings, mean, precision, free)
