"""memcached's extstore figures, under the names that its dashboards use."""
import re
import sys

from support.disk import get_all, store_all
from support.flash import MIB, figures, random_items
from support.monitoring import Monitored
from support.process import ROOT, output_of, wait_until

# What memcached_exporter calls each stat. It fails unless it finds them all.
EXPORTED = {
    "compact_lost": "compact_lost_total", "compact_rescues": "compact_rescued_total",
    "compact_skipped": "compact_skipped_total", "page_allocs": "pages_allocated_total",
    "page_evictions": "pages_evicted_total", "page_reclaims": "pages_reclaimed_total",
    "limit_maxbytes": "bytes_limit", "io_queue": "io_queue_depth",
    **{name: name for name in ("pages_free", "pages_used", "objects_used", "bytes_used",
                               "bytes_fragmented")},
    **{f"{unit}_{verb}": f"{unit}_{verb}_total" for unit in ("objects", "bytes")
       for verb in ("evicted", "read", "written")}}


def test_stats_has_every_name_of_memcached(flash, memcached):
    theirs = memcached("-o", f"ext_page_size=8,ext_path={flash.path}/theirs:64M")
    ours = flash.start()
    assert {name for name in theirs.stats() if "extstore" in name} <= set(ours.stats())
    assert {name.partition(":")[2] for name in theirs.stats("extstore")} == {
        name.partition(":")[2] for name in ours.stats("extstore")}


def test_the_figures_are_true(larder, flash, seed):
    site = Monitored(larder, *flash.flags())
    store_all(wire := site.server.connect(), items := random_items(seed, 12, 20_000))
    assert get_all(wire, items) == items
    stats, metrics = wire.stats(), site.metrics()
    shown = {stat: metrics[f"memcached_extstore_{name}"] for stat, name in EXPORTED.items()}
    assert shown["limit_maxbytes"] == 64 * MIB and shown["objects_evicted"] == 0
    assert 8 * MIB < shown["objects_used"] * 20_000 <= shown["bytes_used"] < 12.5 * MIB
    assert shown["objects_read"] == metrics["larder_flash_hits_total"] == int(stats["get_extstore"])
    assert metrics["memcached_current_items"] == len(items)
    assert metrics["larder_disk_errors_total"] == metrics["larder_damage_errors_total"] == 0
    assert len(wire.stats("extstore")) == 4 * (shown["pages_free"] + shown["pages_used"])

    def pages_add_up():
        pages = wire.stats("extstore")
        return sum(int(pages[name]) for name in pages if name.endswith(":bytes")) == int(
            wire.stats()["extstore_bytes_used"])

    wait_until(pages_add_up, "the pages to be counted")


def test_a_watcher_sees_what_goes_to_the_disk(flash, seed):
    server = flash.start()
    wire, watcher = server.connect(), server.connect()
    assert watcher.ask("watch evictions\r\n") == b"OK"
    store_all(wire, random_items(seed, 8, 100_000))
    assert re.fullmatch(rb"ts=\S+ gid=1 type=extwrite key=key\d+ fetch=no ttl=-1 la=\d+ clsid=1 "
                        rb"bucket=0 size=100000", watcher.line())
    assert figures(server)["evictions"] == 0


def test_the_benchmark_runs_beside_a_real_extstore(request):
    report = output_of(sys.executable, "-m", "bench", "flash", "--quick", "--rows",
                       "large-cold-reads,large-burst,wear-touches,fitting-sets", "--memcached",
                       request.config.getoption("--memcached"), cwd=ROOT, timeout=170)
    assert "| wear-touches | items kept | 1.05k | 1.05k |" in report
    assert "| fitting-sets |" in report
