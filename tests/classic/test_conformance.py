"""The suites that every engine must pass."""
import subprocess

import pytest
from support.classic import ABIS, BLOCKING_ABIS, engine_flags
from support.process import built

VARIANTS = [(abi, None) for abi in ABIS] + [(abi, "block") for abi in BLOCKING_ABIS]


@pytest.mark.parametrize("abi, config, build", [
    ("2008", None, "tsan"), ("draft-02", "block", "asan"), ("2010", "block", "tsan"),
    ("1.6-beta", None, "asan")])
def test_check_engine(abi, config, build):
    command = [built("larder", build), "--check-engine", *engine_flags(abi, config, build)]
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          timeout=200)
    assert done.returncode == 0 and "Sanitizer" not in done.stderr, done.stdout + done.stderr
    assert " 0 failed" in done.stdout and "destroy with 0 items held" in done.stderr
