"""The time and memory that a fit takes."""

import time
import tracemalloc

from ...feeders.scenario import Scenario
from ...methods.base import Estimate, Method
from ..reproduction.study import fitted


def fitted_with_cost(method: Method, scenario: Scenario) -> tuple[Estimate, dict[str, float]]:
    """Return the estimate, and the `seconds` of one core and peak `gigabytes` that it took."""
    tracemalloc.start()
    start = time.process_time()
    estimate = fitted(method, scenario)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return estimate, {"seconds": seconds, "gigabytes": peak / 1e9}
