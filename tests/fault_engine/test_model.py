"""The one model test, on the memory engine, the example and the fault engine."""
import pytest

from support import fault
from support.model import FEATURES, run_model
from support.process import built

EXAMPLE_FEATURES = FEATURES - {"flush", "access"}


@pytest.fixture
def steps(long_run):
    return 300_000 if long_run else 10_000


@pytest.mark.parametrize("build", ["release", "asan"])
def test_memory_engine(larder, clock, seed, steps, build):
    run_model(larder(build=build, clock=clock), seed, steps, clock)


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_memory_engine_with_compression(larder, clock, seed, steps, build):
    server = larder("--compress", "always", build=build, clock=clock)
    run_model(server, seed, steps // 2, clock)
    assert int(server.stats()["compression_reads"]) > 0


def test_memory_engine_by_the_real_clock(larder, seed):
    run_model(larder(), seed, 3000)


def test_values_that_outgrow_the_item_limit(larder, clock, seed, steps):
    server = larder("-I", "1k", build="asan", clock=clock)
    run_model(server, seed, steps, clock, FEATURES - {"large_values"}, max_value_bytes=1024)


def test_example_engine(larder, clock, seed, steps):
    server = larder("-E", built("examples/minimal.so", "asan"), build="asan", clock=clock)
    run_model(server, seed, steps, clock, EXAMPLE_FEATURES)


@pytest.mark.parametrize("build", ["asan", "tsan"])
@pytest.mark.parametrize("completion", ["mixed", "early", "late"])
def test_fault_engine(larder, clock, seed, steps, build, completion):
    flags = fault.engine_flags(build, f"completion={completion};seed={seed}")
    run_model(larder(*flags, build=build, clock=clock), seed, steps // 4, clock, EXAMPLE_FEATURES)


def test_the_model_notices_an_engine_that_does_not_delete(larder, clock):
    server = larder(*fault.engine_flags("release"), clock=clock)
    fault.fail(server, [fault.REMOVE], fault.NOT_FOUND)
    with pytest.raises(AssertionError, match="seed 7: expected(.|\n)*the last failed"):
        run_model(server, 7, 5000, clock, EXAMPLE_FEATURES)
