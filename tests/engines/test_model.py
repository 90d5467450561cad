"""The model under other settings than the matrix has, and that it can fail."""
import pytest

from support import fault
from support.model import FEATURES, run_model

EXAMPLE_FEATURES = FEATURES - {"flush", "access"}


def test_memory_engine_by_the_real_clock(larder, seed):
    run_model(larder(), seed, 3000)


def test_values_that_outgrow_the_item_limit(larder, clock, seed, long_run):
    server = larder("-I", "1k", build="asan", clock=clock)
    run_model(server, seed, 300_000 if long_run else 10_000, clock, FEATURES - {"large_values"},
              max_value_bytes=1024)


def test_the_model_notices_an_engine_that_does_not_delete(larder, clock):
    server = larder(*fault.engine_flags("release"), clock=clock)
    fault.fail(server, [fault.REMOVE], fault.NOT_FOUND)
    with pytest.raises(AssertionError, match="seed 7: expected(.|\n)*the last failed"):
        run_model(server, 7, 5000, clock, EXAMPLE_FEATURES)
