"""Judges a finished soak by what no single reply shows."""
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

RSS_TOLERANCE_MIB = 2


@dataclass(frozen=True)
class Outcome:
    requests: int
    connections: int
    values_checked: int
    values_forgotten: int
    rss_mib: Sequence[float]  # evenly spaced over the run
    descriptors_before: int  # both with no client connected
    descriptors_after: int

    def rss_mib_by_quarter(self) -> list[float]:
        size = len(self.rss_mib) // 4
        return [statistics.median(self.rss_mib[quarter * size:][:size]) for quarter in range(4)]

    def faults(self) -> list[str]:
        # The first quarter is left for buffers and free lists to reach their working size.
        _, settled_mib, _, final_mib = self.rss_mib_by_quarter()
        faults = []
        if final_mib > settled_mib + RSS_TOLERANCE_MIB:
            faults.append(f"memory grew from {settled_mib:.1f} to {final_mib:.1f} MiB")
        if self.descriptors_after > self.descriptors_before:
            faults.append(f"descriptors grew from {self.descriptors_before} "
                          f"to {self.descriptors_after}")
        # A server that keeps nothing gives no wrong value either.
        if self.values_checked <= self.values_forgotten:
            faults.append(f"only {self.values_checked} gets found their item, "
                          f"and {self.values_forgotten} did not")
        return faults
