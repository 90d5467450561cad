"""The tier's benchmark runs."""
import sys

from support.process import ROOT, output_of


def test_it_measures_its_table(request):
    report = output_of(sys.executable, "-m", "bench", "tier", "--quick", "--rows", "tier-rocksdb",
                       "--memcached", request.config.getoption("--memcached"), cwd=ROOT,
                       timeout=170)
    assert "| tier-rocksdb |" in report
