"""The C++ unit tests. Run from here, their waits overlap with the work of other tests."""
import pytest

from support.process import built, output_of


@pytest.mark.timeout(900)
@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_the_unit_tests_pass(build):
    output_of("ctest", "--test-dir", built("", build), "-j", 2, "--output-on-failure",
              "--no-tests=error")
