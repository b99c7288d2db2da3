"""`check_method` on every built-in method, and on methods that break each of its rules."""

from dataclasses import replace

import numpy as np
import pytest

from gridid.benchmarks.sweep.components import build_method
from gridid.benchmarks.sweep.registry import built_in_methods
from gridid.methods import OLS, ChowLiu, Estimate, Line, Needs, check_method


@pytest.mark.parametrize("name", built_in_methods())
def test_built_in_methods_keep_the_contract(name):
    check_method(build_method({"_target_": built_in_methods()[name]["_target_"]}).built)


class Undeclared(OLS):
    needs = Needs()


class Scribbles(ChowLiu):
    def fit(self, data, prior):
        data.p_kw[0] = 0
        return super().fit(data, prior)


class Unseeded(ChowLiu):
    def fit(self, data, prior):
        lines = super().fit(data, prior).lines
        return Estimate(tuple(replace(ln, x_ohm=np.random.default_rng().random()) for ln in lines))


class Chain(ChowLiu):
    def fit(self, data, prior):
        return Estimate(
            tuple(Line(*data.buses[k : k + 2], 1, 1) for k in range(len(data.buses) - 1))
        )


class Shapeless(ChowLiu):
    def fit(self, data, prior):
        return Estimate((), np.eye(3), data.nodes)


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (Undeclared(), "no angles"),
        (Scribbles(), "changes its inputs"),
        (Unseeded(), "two answers"),
        (Chain(), "order of the buses"),
        (Shapeless(), "matrix"),
        (ChowLiu, "instance"),
    ],
)
def test_each_fault_is_named(method, fault):
    with pytest.raises(AssertionError, match=fault):
        check_method(method)
