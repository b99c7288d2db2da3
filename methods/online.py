"""Methods that watch a feeder sample by sample, and the loop that hands them the samples."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..feeders.errors import InputError
from ..feeders.meters.measurements import Measurements, Needs, Prior
from ..feeders.networks.changes import Change
from .base import Estimate, Method, check_changes


class OnlineMethod(Method):
    """The base class of the methods that report changes as the readings arrive.

    gridid calls `start` with the quiet samples at the beginning, `update` with each later one in
    turn, and then `finish`. So the method cannot look ahead, and gridid notes when it raises each
    alarm. Its `needs` have `changes="online"`.

    Examples
    --------
    A method that reports a change whenever a meter goes dead or comes back:

    >>> from gridid.feeders import Change, Events, load_feeder, simulate
    >>> from gridid.methods import OnlineMethod
    >>> class Outages(OnlineMethod):
    ...     def start(self, quiet, prior):
    ...         self.dead = False
    ...
    ...     def update(self, new, sample):
    ...         was_dead, self.dead = self.dead, (new.voltage_v == 0).any()
    ...         return [Change(sample)] if self.dead != was_dead else []
    >>> scenario = simulate(load_feeder("ieee13"), 200, changes=Events(count=1, kinds=["trip"]))
    >>> found = Outages().fit(*scenario.inputs(Outages.needs)).changes
    >>> [change.alarm for change in found] == [change.sample for change in scenario.changes]
    True
    """

    needs = Needs(changes="online")

    @abstractmethod
    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Learn the feeder from the first samples.

        Parameters
        ----------
        quiet : Measurements
            The first `prior.quiet_samples` samples, in which nothing changes.
        prior : Prior
            The prior knowledge that `needs` declares.
        """

    @abstractmethod
    def update(self, new: Measurements, sample: int) -> Iterable[Change]:
        """Take the next sample, and return the changes that are to be reported now.

        Parameters
        ----------
        new : Measurements
            One sample.
        sample : int
            Its index, counted from the first of the quiet samples.

        Returns
        -------
        iterable of Change
            Usually empty. Each is dated by its own `sample`, which may be an earlier one. A change
            that has been reported cannot be taken back.
        """

    def finish(self) -> Estimate:
        """Return the network after the last sample. By default the estimate is empty.

        Returns
        -------
        Estimate
            The network. Its `changes` are replaced by those that `update` has returned.
        """
        return Estimate(())

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Go through the readings as gridid does, and return the estimate with its `changes`."""
        return follow(self, data, prior)


def follow(method: Any, data: Measurements, prior: Prior) -> Estimate:
    """Hand an online method the samples in turn. Each is a copy, and no view of those to come."""
    if not all(hasattr(method, name) for name in ("start", "update", "finish")):
        raise InputError(f"{type(method).__name__} is online, so derive it from OnlineMethod")
    if not 0 < prior.quiet_samples <= data.n_samples:
        raise InputError("an online method needs quiet samples; give Prior(quiet_samples=...)")
    method.start(data.rows(np.arange(prior.quiet_samples)), prior)
    changes = []
    for sample in range(prior.quiet_samples, data.n_samples):
        reported = tuple(method.update(data.rows(np.array([sample])), sample) or ())
        check_changes(reported, sample + 1)
        changes += [change._replace(alarm=sample) for change in reported]
    estimate = method.finish()
    return replace(estimate, changes=tuple(changes)) if isinstance(estimate, Estimate) else estimate


def fitted(method: Method, data: Measurements, prior: Prior) -> Estimate:
    """Fit the method. An online one is followed, whatever its own `fit` would do."""
    return follow(method, data, prior) if method.needs.task.is_online else method.fit(data, prior)
