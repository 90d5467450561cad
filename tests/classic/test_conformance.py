"""The suites that every engine must pass."""
import subprocess

import pytest
from support.classic import ABIS, API_ABIS, BLOCKING_ABIS, engine_flags
from support.model import FEATURES, run_model
from support.process import built

VARIANTS = [(abi, None) for abi in ABIS] + [(abi, "block") for abi in BLOCKING_ABIS]
# docs/classic-engines.md lists what the old interfaces lack.
SUPPORTED = FEATURES - {"marks", "chosen_cas", "access", "touch"}


@pytest.mark.parametrize("abi, config, build", [
    ("2008", None, "tsan"), ("draft-02", "block", "asan"), ("2010", "block", "tsan"),
    ("1.6-beta", None, "asan")])
def test_check_engine(abi, config, build):
    command = [built("larder", build), "--check-engine", *engine_flags(abi, config, build)]
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          timeout=200)
    assert done.returncode == 0 and "Sanitizer" not in done.stderr, done.stdout + done.stderr
    assert " 0 failed" in done.stdout and "destroy with 0 items held" in done.stderr


@pytest.mark.parametrize("build", ["asan", "tsan"])
@pytest.mark.parametrize("abi, config", VARIANTS)
def test_model(classic, clock, seed, long_run, abi, config, build):
    server = classic(abi, config, build=build, clock=clock)
    # Without the server API, an engine cannot see the test's clock.
    features = SUPPORTED if abi in API_ABIS else SUPPORTED - {"delayed_flush"}
    run_model(server, seed, 50_000 if long_run else 3000, clock, features)
