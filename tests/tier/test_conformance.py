"""The suites that every engine must pass, through the tier."""
import pytest

from support import classic, fault, puppet
from support.model import FEATURES, run_model
from support.process import built, output_of

# The tier keeps its own record of use, which a PEEK does not see.
ALL = FEATURES - {"access"}
ENGINES = {
    "lending": ("asan", lambda build: puppet.engine_flags(build), ALL),
    "late": ("tsan", lambda build: puppet.engine_flags(build, "jitter=true"), ALL),
    "fault": ("asan", lambda build: fault.engine_flags(build), ALL - {"flush"}),
    "classic": ("asan", lambda build: classic.engine_flags("2010", "block", build),
                ALL - {"marks", "chosen_cas", "touch"}),
}


@pytest.mark.parametrize("engine", ENGINES)
def test_model(larder, clock, seed, long_run, engine):
    build, flags, features = ENGINES[engine]
    server = larder("--memory-tier", *flags(build), build=build, clock=clock)
    run_model(server, seed, 100_000 if long_run else 3000, clock, features)
    assert int(server.stats()["tier_hits"]) > 50


def test_model_on_a_shared_store(puppet, clock, seed, long_run):
    tier = puppet("shared=true", clock=clock)
    run_model(tier.server, seed, 500, clock, ALL)
    assert tier.figure("tier_hits") == 0
    tier.order("lease 0 3600000")
    run_model(tier.server, seed, 100_000 if long_run else 3000, clock, ALL)
    assert tier.figure("tier_hits") > 50


@pytest.mark.parametrize("engine", ENGINES)
def test_check_engine(engine):
    build, flags, _ = ENGINES[engine]
    report = output_of(built("larder", build), "--check-engine", "--memory-tier", *flags(build),
                       timeout=200)
    assert " 0 failed" in report
