import gzip
import re
import subprocess

import pytest

from support.process import output_of


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("program", ["larder", "larderctl"])
def test_the_page_renders_cleanly_with_all_that_help_lists(prefix, program):
    source = gzip.decompress((prefix / f"share/man/man1/{program}.1.gz").read_bytes()).decode()
    done = subprocess.run(["groff", "-man", "-Tascii", "-P-cbou", "-ww", "-rLL=500n"], input=source,
                          text=True, capture_output=True)
    assert (done.returncode, done.stderr) == (0, "")
    page = done.stdout
    assert not re.search("@[A-Z]+@", page)

    entries = re.findall(r"^(?: +- | +|(?=-))(\S.*)$", output_of(prefix / "bin" / program, "-h"),
                         re.M)
    assert len(entries) > 10
    assert [entry for entry in entries if words(entry) not in words(page)] == []
    # Each flag heads a paragraph of its own.
    for flag in re.findall(r"^--?[\w-]+", "\n".join(entries), re.M):
        assert re.search(rf"^ {{7}}{flag}\b", page, re.M), flag
