"""Runs every libFuzzer target: briefly, or for ten minutes each under --long."""
import subprocess
from pathlib import Path

import pytest

from support.process import ROOT, built

SERVER_PARSERS = {"fuzz_text", "fuzz_meta", "fuzz_binary"}
FUZZERS = sorted(SERVER_PARSERS | {path.name for path in ROOT.glob("build/fuzz/fuzzers/*")})


@pytest.mark.timeout(700)
@pytest.mark.parametrize("name", FUZZERS)
def test_finds_nothing(name, seed, long_run, tmp_path):
    length = ["-max_total_time=600", "-max_len=10000"] if long_run else ["-runs=20000"]
    done = subprocess.run(
        [built(f"fuzzers/{name}", "fuzz"), f"-seed={seed}", *length,
         f"-dict={Path(__file__).with_name('words.dict')}"],
        cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "\nDone " in done.stderr, done.stderr[-4000:]
