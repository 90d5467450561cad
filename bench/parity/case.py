"""Draws a whole case from its seed: the server's options, the clients, and their phases."""
import random
from dataclasses import dataclass

from bench import loads
from bench.harness import MIB
from bench.loads import Script
from bench.parity.sizes import Sizes, draw_sizes, fixed, log_uniform
from bench.parity.traffic import Scale, draw_traffic, once_popular

# -I also counts the key and the server's header.
ITEM_OVERHEAD_BYTES = 400
CACHE_MIB_WEIGHTS = {16: 8, 24: 4, 32: 8, 48: 3, 64: 6, 128: 0.6, 256: 0.3}
AFFORDABLE_ITEMS = 20_000
# A case may spend about this many requests, where moving BYTES_PER_REQUEST costs as much as one.
REQUEST_BUDGET = 90_000
BYTES_PER_REQUEST = 6000
KEYS_PER_PHASE = 10**13
CROWD_BYTES = 400 * MIB
CROWD_HABITS = ["burst of readers", "late readers", "stalled readers", "readers that never read",
                "burst of senders", "slow senders"]
# From this seed on, the servers have a disk too.
FIRST_DISK_SEED = 100_001
DISK_OPTIONS = "ext_page_size=4,ext_wbuf_size=2"
TTLS = {"no TTL": [0], "TTL 1 h": [3600], "mixed TTLs": [0, 300, 3600, 7200, 86_400, 2_000_000]}


@dataclass(frozen=True)
class Phase:
    description: str
    sizes: Sizes
    script: Script


@dataclass(frozen=True)
class Crowd:
    """Many clients at once, each of which gets or sets `depth` values."""
    habit: str
    clients: int
    depth: int
    sizes: Sizes
    keys: int
    pause_s: float

    def __str__(self) -> str:
        pause = f" after {self.pause_s} s" if self.pause_s else ""
        return (f"{self.habit}{pause}: {self.clients} clients with {self.depth} values "
                f"of {self.sizes.description}")


class Case:
    """Its scripts can be played once: make another of the same seed for the next server."""

    def __init__(self, seed: int) -> None:
        self._rng = rng = random.Random(seed)
        has_disk = seed >= FIRST_DISK_SEED
        self._item_limit_mib = 1 if has_disk else rng.choices([1, 2, 4, 8], [12, 1, 1, 1])[0]
        self.largest_value = self._item_limit_mib * MIB - ITEM_OVERHEAD_BYTES
        self.key_bytes = rng.choice([16, 20, 20, 40, 80, 200])
        self._sizes = draw_sizes(rng, self.largest_value)
        # Both make for a larger cache, which small values would take too long to fill.
        while (self._item_limit_mib > 1 or has_disk) and self._sizes.mean() < 4000:
            self._sizes = draw_sizes(rng, self.largest_value)
        self.cache_mib = self._draw_cache_mib()
        self.disk_mib = max(64, 2 * self.cache_mib) if has_disk else 0
        self._workers = rng.choice([1, 2, 4, 4, 8, 16])
        self.evicts = rng.random() > 0.1 or has_disk
        self.protocol = rng.choice(["text", "meta", "binary"])
        self.connections = rng.choice([1, 1, 4, 16, 64, 300])
        self.ttls = rng.choice(list(TTLS))
        self.phases = self._draw_phases()
        self.crowd = self._draw_crowd() if rng.random() < 0.25 else None

    def flags(self, file: str = "FILE") -> list[str]:
        disk = ["-o", f"{DISK_OPTIONS},ext_path={file}:{self.disk_mib}M"] * bool(self.disk_mib)
        return (f"-m {self.cache_mib} -t {self._workers}" + " -M" * (not self.evicts)
                + f" -I {self._item_limit_mib}m" * (self._item_limit_mib > 1)).split() + disk

    def __str__(self) -> str:
        phases = "; then ".join(phase.description for phase in self.phases)
        return (f"{' '.join(self.flags())}, {self.connections} {self.protocol} connections, "
                f"{self.ttls}, keys of {self.key_bytes} B, values of {self._sizes.description} "
                f"(1x = {self._held(self._sizes):,} items): {phases}"
                + f"; {self.crowd}" * bool(self.crowd))

    def _held(self, sizes: Sizes) -> int:
        return sizes.held(self.cache_mib + self.disk_mib, self.key_bytes)

    def _draw_cache_mib(self) -> int:
        # memcached gives each size a page even beyond -m, which is unfair in a very small cache.
        least = max(8 * self._item_limit_mib, 32 if len(set(self._sizes.table)) > 2 else 16)
        allowed = [mib for mib in CACHE_MIB_WEIGHTS if mib == least or
                   mib > least and self._sizes.held(mib, self.key_bytes) <= AFFORDABLE_ITEMS]
        return self._rng.choices(allowed, [CACHE_MIB_WEIGHTS[mib] for mib in allowed])[0]

    def _turnovers(self, sizes: Sizes) -> float:
        """How many times the budget would fill the cache."""
        room_bytes = (self.cache_mib + self.disk_mib) * MIB
        return REQUEST_BUDGET / (self._held(sizes) + room_bytes / BYTES_PER_REQUEST)

    def _draw_phases(self) -> list[Phase]:
        rng, sizes, first_key = self._rng, self._sizes, 0
        count = min(rng.choice([1, 2, 2, 3]), max(1, int(self._turnovers(sizes) / 3)))
        draws = [once_popular] * (rng.random() < 0.35) + [draw_traffic] * count
        phases: list[Phase] = []
        for draw in draws:
            other, note = draw_sizes(rng, self.largest_value), ""
            if phases and rng.random() < 0.2 and self._held(other) <= AFFORDABLE_ITEMS:
                sizes, note = other, f" (values of {other.description} from here)"
            if phases and (note or rng.random() < 0.75):
                first_key += KEYS_PER_PHASE
            elif phases:
                note = " (same keys)"
            held = self._held(sizes)
            scale = Scale(held, requests=int(held * max(3, self._turnovers(sizes) / len(draws))),
                          batch=min(max(1, held // 50), 200))
            description, script = draw(random.Random(rng.random()), scale)
            phases.append(Phase(description + note, sizes, loads.shifted(script, first_key)))
        return phases

    def _draw_crowd(self) -> Crowd:
        rng, sizes = self._rng, self.phases[-1].sizes
        habit, clients = rng.choice(CROWD_HABITS), rng.choice([10, 40, 100, 150, 400])
        if sizes.mean() < 16_000 and rng.random() < 0.5:
            sizes = fixed(log_uniform(rng, 50_000, self.largest_value))
        clients = min(clients, int(CROWD_BYTES / sizes.mean()))
        # The kernel takes a few MiB off the server's hands: a reader has to ask for more than that.
        client_bytes = (MIB if "senders" in habit else 8 * MIB if "never" in habit else
                        min(8 * MIB, CROWD_BYTES // clients))
        depth = max(1, min(int(client_bytes / sizes.mean()), 40_000 // clients, 500))
        pause_s = rng.choice([0.2] * 7 + [2]) if habit in ("late readers", "slow senders") else 0
        keys = max(1, min(self._held(sizes) // 3, 5000))
        return Crowd(habit, clients, depth, sizes, keys, pause_s)
