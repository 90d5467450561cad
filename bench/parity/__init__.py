"""Seeded loads on which Larder does worse than memcached; runs only when named."""
from bench.harness import progress, settings, table
from bench.parity import verdict
from bench.parity.baseline import Baseline
from bench.parity.case import FIRST_DISK_SEED, Case
from bench.parity.trial import measure
from bench.report import section

SEEDS = [*range(1, 251), *range(FIRST_DISK_SEED, FIRST_DISK_SEED + 40)]
QUICK_SEEDS = [1]


def judge(seed: int, memcached: str, baseline: Baseline) -> list[str]:
    case = Case(seed)
    theirs, ours = baseline.figures(seed), measure(settings.larder, seed)
    faults = verdict.faults(theirs, ours, case.cache_mib, has_disk=case.disk_mib > 0)
    # Half of the factor is enough for a second look: noise may have slowed memcached too.
    if not theirs.broke_off and verdict.stalls([theirs], [ours], verdict.STALL_FACTOR / 2):
        theirs_again, ours_again = measure(memcached, seed), measure(settings.larder, seed)
        faults += verdict.stalls([theirs, theirs_again], [ours, ours_again])
        if ours_again.broke_off:
            faults.append(f"broke off in a second run: {ours_again.broke_off}")
    if faults or len(settings.seeds) == 1:
        progress("\n          ".join([f"  seed {seed}: {case}", f"memcached: {theirs}",
                                      f"Larder:    {ours}",
                                      *(f"WORSE {fault}" for fault in faults)]))
    elif seed % 25 == 0:
        progress(f"  done up to seed {seed}")
    return faults


def run(memcached: str, quick: bool) -> str:
    seeds = settings.seeds or (QUICK_SEEDS if quick else SEEDS)
    baseline = Baseline(memcached, settings.baseline)
    rows = [[seed, Case(seed), "; ".join(faults)] for seed in seeds
            if (faults := judge(seed, memcached, baseline))]
    return section(
        "Parity",
        f"Larder did worse than memcached in {len(rows)} of {len(seeds)} seeded cases.",
        table(["Seed", "Case", "Larder against memcached"], rows, text_columns=3) if rows else "",
        verdict.RULES)
