"""Keeps each suite's section of a Markdown page up to date, and leaves the rest alone."""
import os
import platform
import re
import subprocess
import textwrap
from pathlib import Path

from bench.harness import CPUS, ROOT, BenchError, output_of, settings

TITLE = "# Results\n"


def section(title: str, *blocks: str) -> str:
    """A heading and its blocks, with prose wrapped and tables and images left as they are."""
    wrapped = [block if block.startswith(("|", "![")) else
               textwrap.fill(" ".join(block.split()), 100, break_on_hyphens=False)
               for block in blocks if block]
    return "\n\n".join([f"## {title}", *wrapped])


def larder_version() -> str:
    version = output_of([settings.larder, "-V"]).splitlines()[0]
    try:
        commit = output_of(["git", "-C", ROOT, "describe", "--always"]).strip()
        # The results of the suites before this one change nothing that is measured.
        changes = output_of(["git", "-C", ROOT, "diff", "--name-only", "HEAD", ":!bench/results"])
    except (BenchError, OSError, subprocess.SubprocessError):
        return version
    return f"{version} at {commit}{'-dirty' if changes else ''}"


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    return (f"{len(CPUS)} CPUs ({model[1] if model else platform.machine()}), "
            f"{memory_gib:.0f} GiB, Linux {platform.release()}")


def provenance(suite: str, memcached: str, quick: bool) -> str:
    """The line under a section that says what measured it, and where."""
    options = f"--rounds {settings.rounds} --seconds {settings.seconds:g}" + " --quick" * quick
    options = f"--runs {settings.runs} {options}" if settings.runs > 1 else options
    return (f"<sub>`make bench ARGS='{suite} {options}'`: {larder_version()}; "
            f"{output_of([memcached, '-V']).strip()}; {hardware()}.</sub>")


def replace_section(page: Path, suite: str, text: str) -> None:
    """Puts `text` between the suite's markers, which are appended if the page has none."""
    opening, closing = f"<!-- bench:{suite} -->", f"<!-- /bench:{suite} -->"
    old = page.read_text(encoding="utf-8") if page.exists() else TITLE
    if opening not in old and closing not in old:
        old = f"{old.rstrip()}\n\n{opening}{closing}\n"
    before, found, rest = old.partition(opening)
    if not found or closing not in rest:
        raise BenchError(f"{page} needs {opening} and then {closing}")
    after = rest.partition(closing)[2]
    page.parent.mkdir(parents=True, exist_ok=True)
    draft = page.with_name(page.name + ".new")
    draft.write_text(f"{before}{opening}\n{text.strip()}\n{closing}{after}", encoding="utf-8")
    draft.replace(page)
