"""Every engine, and how to start it. One line here puts an engine through test_matrix.py."""
from dataclasses import dataclass, replace
from typing import Callable

from support import classic, fault, flash, inherit, puppet
from support.process import built


@dataclass(frozen=True)
class Engine:
    # Given a Place: its `build`, `folder` and `seed`, and any `fixture` by name.
    flags: Callable
    # Names of support.model.FEATURES, "scan" and "check". Without "clock" it runs by the real one.
    lacks: set = frozenset()
    builds: tuple = ("asan",)
    # A counter of `stats` that the model must move, or else it missed what the line is for.
    moves: str = ""
    # Given the server, between the model's pipelines.
    between: Callable = None


def tiered(engine, *flags, **changes):
    """The tier keeps its own record of use, which a peek does not see."""
    return replace(engine, flags=lambda at: ["--memory-tier", *flags, *engine.flags(at)],
                   lacks=engine.lacks | {"access"}, moves="tier_hits", **changes)


def on_disk(name, *builds):
    return Engine(lambda at: ["-E", name, "-e", f"path={at.folder}/data;sync=never"], {"access"},
                  builds)


def faulty(when):
    return Engine(lambda at: fault.engine_flags(at.build, f"completion={when};seed={at.seed}"),
                  {"flush", "scan", "access"}, BOTH)


def old(abi, config=None):
    """docs/classic-engines.md lists what these lack. Only the server API shows the test's clock."""
    lacks = {"marks", "chosen_cas", "access", "touch", "scan"}
    return Engine(lambda at: classic.engine_flags(abi, config, at.build),
                  lacks if abi in classic.API_ABIS else lacks | {"delayed_flush"},
                  BOTH if config else ("asan",))


def postgres(settings):
    def flags(at):
        return ["-E", "postgres", "-e", f"url={at.fixture('database').url};"
                f"table={at.fixture('table')};timeout_ms=60000;{settings}"]

    return Engine(flags, {"access", "clock"})


def valkey(store, build):
    def flags(at):
        return ["-E", "valkey", "-e", f"url={at.fixture(store).url};prefix={at.fixture('table')}:;"
                "timeout_ms=60000;max_stale_ms=5000"]

    return Engine(flags, {"access", "clock"}, (build,))


def passing(old_server, lacks, build):
    """docs/moving.md lists what cannot be passed on. --check-engine leaves the old server alone."""
    return Engine(lambda at: inherit.flags(at.fixture(old_server)()),
                  {"clock", "marks", "access", "check", *lacks}, (build,))


def taken_over(at):
    flags = [*inherit.flags(at.fixture("memcached")()), "--memory-file", at.folder / "snapshot"]
    with at.fixture("larder")(*flags) as server:
        inherit.take_over(server, "--force")
    return flags


BOTH = ("asan", "tsan")
ENGINES = {
    "memory": Engine(lambda at: [], builds=("release", *BOTH)),
    "compressed": Engine(lambda at: ["--compress", "always"], builds=BOTH,
                         moves="compression_reads"),
    "example": Engine(lambda at: ["-E", built("examples/minimal.so", at.build)],
                      {"flush", "scan", "access"}),
    **{f"fault-{when}": faulty(when) for when in ("mixed", "early", "late")},
    **{abi: old(abi) for abi in classic.ABIS},
    **{f"{abi}-blocking": old(abi, "block") for abi in classic.BLOCKING_ABIS},
    # The threads are the same for both, and only one can run under ThreadSanitizer.
    "filesystem": on_disk("filesystem", *BOTH),
    "rocksdb": on_disk("rocksdb", "asan"),
    # Every item leaves for the disk at once.
    "ext_path": Engine(
        lambda at: ["-m", 8, "-o", f"ext_path={at.folder}/file:1G,ext_item_size=0,ext_item_age=0"],
        {"access"}, BOTH, "get_extstore", flash.wait_until_all_is_on_disk),
    "postgres": postgres("prepare=true"),
    "postgres-unprepared": replace(postgres("prepare=false"), builds=("tsan",)),
    "tier-postgres": tiered(postgres("max_stale_ms=5000")),
    "valkey": valkey("steady_cluster", "asan"),
    "tier-valkey": tiered(valkey("valkey", "tsan")),
    "inherit-from-memcached": passing("memcached", {"counters", "chosen_cas"}, "asan"),
    "inherit-from-larder": passing("larder", {"scan"}, "tsan"),
    "inherited": Engine(taken_over, {"check"}),
    "tier-lending": tiered(Engine(lambda at: puppet.engine_flags(at.build))),
    "tier-late": tiered(Engine(lambda at: puppet.engine_flags(at.build, "jitter=true"),
                               builds=("tsan",))),
    "tier-fault": tiered(faulty("mixed"), "-M", builds=("asan",)),
    "tier-2010": tiered(old("2010", "block"), "-M", builds=("asan",)),
}
