"""The tier's benchmark runs, beside a real extstore."""
import sys

from support.process import ROOT, output_of


def test_it_measures_both_tables(request):
    report = output_of(sys.executable, "-m", "bench", "tier", "--quick", "--rows",
                       "tier-rocksdb,extstore-400k", "--memcached",
                       request.config.getoption("--memcached"), cwd=ROOT, timeout=170)
    assert "| tier-rocksdb |" in report
    assert "| extstore-400k | items kept | 100.0% | 100.0% |" in report
