"""`python3 -m bench` rewrites its own sections of a page, and nothing else."""
import lzma
import struct
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support.process import ROOT


@pytest.fixture
def bench(request):
    command = [sys.executable, "-m", "bench", "--quick", "--seconds", "0.01",
               "--memcached", request.config.getoption("--memcached")]
    return lambda *arguments: subprocess.run([*command, *arguments], cwd=ROOT, text=True,
                                             capture_output=True, timeout=170)


def test_sections_are_replaced_or_appended_and_prose_is_kept(bench, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before.\n\n<!-- bench:speed -->\nStale.\n<!-- /bench:speed -->\n\nAfter.\n")
    trace = struct.pack(">4000I", *(number // 2 for number in range(4000)))
    (tmp_path / "pairs.xz").write_bytes(lzma.compress(trace))

    done = bench("speed", "traces", "--rows", "pipelined,multiget,pairs", "--traces", tmp_path,
                 "--output", page)

    assert done.returncode == 0, done.stderr
    speed, traces = page.read_text().split("<!-- /bench:speed -->\n\nAfter.\n\n")
    assert speed.startswith("Before.\n\n<!-- bench:speed -->\n## Speed") and "Stale" not in speed
    assert all(part in speed for part in ("| pipelined |", "| multiget |", "memcached 1.", "CPUs"))
    assert "| large-value |" not in speed
    assert traces.startswith("<!-- bench:traces -->")
    assert traces.endswith("<!-- /bench:traces -->\n")
    assert "| pairs | miss ratio | 0.5000 | 0.5000 | **1.00x** |" in traces
    chart = ElementTree.parse(tmp_path / "performance-speed.svg")
    assert {"pipelined", "multiget"} <= set(chart.getroot().itertext())


def test_each_suite_measures_a_row(bench):
    rows = {"memory": "density", "variants": "binary-multiget", "churn": "resize",
            "latency": "flush", "scale": "1m-set"}
    done = bench(*rows, "--rows", ",".join(rows.values()))
    assert done.returncode == 0, done.stderr
    assert all(f"| {row} |" in done.stdout for row in rows.values())


def test_the_prefix_suite_measures_both_servers(bench):
    done = bench("prefixes")
    assert done.returncode == 0, done.stderr
    assert "| Larder | 1,000 |" in done.stdout and "| memcached | 1,000 |" in done.stdout


def test_a_page_with_a_lone_marker_is_left_alone(bench, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- bench:memory -->\nProse.\n")
    done = bench("memory", "--rows", "density", "--output", page)
    assert done.returncode == 1 and "<!-- /bench:memory -->" in done.stderr
    assert page.read_text() == "<!-- bench:memory -->\nProse.\n"


@pytest.mark.parametrize("arguments, message", [
    (["sped"], "no suite is named sped"),
    (["speed", "--rows", "multi"], "no row is named multi"),
    (["--rounds", "0"], "--rounds must be above 0"),
    (["--memcached", "/nowhere"], "/nowhere is not a program"),
    (["--traces", "/nowhere"], "holds no .xz file"),
])
def test_a_bad_argument_is_named(bench, arguments, message):
    done = bench(*arguments)
    assert done.returncode != 0 and message in done.stderr
