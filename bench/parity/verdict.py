"""What is counted on each server, and when Larder's counts are worse than memcached's."""
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

MISS_MARGIN = 0.05
NOISE_SHARE = 0.001
STALL_FACTOR = 4
# Shorter stalls than these cannot be told from page faults, and from other processes.
STALL_FLOORS_MS = {"of CPU": 10, "by the clock": 250}

RULES = f"""A case is worse if Larder gives a wrong value or breaks off; if in any phase it has more
    errors; if in any phase its misses (or, with `-M`, refused writes) exceed memcached's by over
    {MISS_MARGIN:.0%}, by over {NOISE_SHARE:.1%} of the requests, and by over twice the square root
    of memcached's count; if its peak RSS is over `-m` plus the greater of 12 MiB and 5%, and with
    `ext_path` over memcached's too; or if, in the better of two runs, its slowest batch takes
    over {STALL_FACTOR} times as long as
    memcached's, and over {" or ".join(f"{ms} ms {by}" for by, ms in STALL_FLOORS_MS.items())}."""


@dataclass
class Tally:
    """One phase. A touch or an append counts as a read, as it can miss."""
    reads: int = 0
    misses: int = 0
    writes: int = 0
    refused: int = 0
    errors: int = 0
    wrong: int = 0

    def add(self, other: "Tally") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


@dataclass
class Figures:
    """One case on one server."""
    phases: dict[str, Tally] = field(default_factory=dict)
    peak_rss_mib: float = 0
    longest_cpu_ms: float = 0
    longest_wait_ms: float = 0
    broke_off: str = ""

    def total(self) -> Tally:
        total = Tally()
        for tally in self.phases.values():
            total.add(tally)
        return total

    def __str__(self) -> str:
        total = self.total()
        misses = ", ".join(f"{tally.misses:,}/{tally.reads:,}" for tally in self.phases.values())
        return (f"misses {misses}; refused {total.refused:,}/{total.writes:,}; "
                f"errors {total.errors:,}; RSS {self.peak_rss_mib:.1f} MiB; slowest batch "
                f"{self.longest_cpu_ms:.1f} ms of CPU, {self.longest_wait_ms:.0f} ms by the clock")


def rss_bound_mib(cache_mib: int) -> float:
    return cache_mib + max(12, 0.05 * cache_mib)


def is_clearly_more(theirs: int, ours: int, requests: int) -> bool:
    # Large values allow few requests, where two equally good policies differ by chance.
    chance = 2 * math.sqrt(theirs)
    return ours - theirs > max(MISS_MARGIN * theirs, NOISE_SHARE * requests, chance)


def phase_faults(theirs: Tally, ours: Tally) -> list[str]:
    checks = [
        (ours.reads != theirs.reads, "reads", theirs.reads, ours.reads),
        (ours.wrong > 0, "wrong values", theirs.wrong, ours.wrong),
        (ours.errors > theirs.errors, "errors", theirs.errors, ours.errors),
        (is_clearly_more(theirs.misses, ours.misses, theirs.reads),
         "misses", theirs.misses, ours.misses),
        (is_clearly_more(theirs.refused, ours.refused, theirs.writes),
         "refused writes", theirs.refused, ours.refused)]
    return [f"{name}: {our_count:,} against {their_count:,}"
            for failed, name, their_count, our_count in checks if failed]


def faults(theirs: Figures, ours: Figures, cache_mib: int, has_disk: bool = False) -> list[str]:
    """All but stalls, which need a second run."""
    if ours.broke_off:
        return [f"broke off: {ours.broke_off}"]
    if theirs.broke_off or theirs.total().wrong or not theirs.total().reads:
        return [f"not judged: memcached failed ({theirs.broke_off or 'wrong values or no reads'})"]
    found = [f"{fault} in {name}" for name, tally in theirs.phases.items()
             for fault in phase_faults(tally, ours.phases.get(name, Tally()))]
    # Values that are read from a disk need memory on top of -m, in both servers.
    bound_mib = max(rss_bound_mib(cache_mib), theirs.peak_rss_mib if has_disk else 0)
    if ours.peak_rss_mib > bound_mib:
        found.append(f"RSS: {ours.peak_rss_mib:.1f} MiB, over {bound_mib:.1f}")
    if found and theirs.peak_rss_mib > bound_mib:
        found[-1] += f" (memcached broke the RSS bound, with {theirs.peak_rss_mib:.1f} MiB)"
    return found


def stalls(theirs: Sequence[Figures], ours: Sequence[Figures],
           factor: float = STALL_FACTOR) -> list[str]:
    """Compares each server's best run, as noise only ever adds time."""
    def best_ms(runs: Sequence[Figures]) -> tuple[float, float]:
        return min(run.longest_cpu_ms for run in runs), min(run.longest_wait_ms for run in runs)

    return [f"stall: {our_ms:.0f} ms {unit} against {their_ms:.1f}"
            for (unit, floor_ms), their_ms, our_ms
            in zip(STALL_FLOORS_MS.items(), best_ms(theirs), best_ms(ours))
            if our_ms > max(floor_ms, factor * their_ms)]
