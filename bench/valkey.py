"""The Valkey engine: beside twemproxy, redis-benchmark and memcached, and through a failover."""
import contextlib
import ctypes
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bench.harness import (CLIENT_CPUS, CPUS, LIBC, Server, ask, count, fill, in_turns, load,
                           output_of, pinned, progress, ratio, read_all, selected, settings, table)
from bench.report import section
from scripts.server_process import reserve_port
from scripts.valkey_cluster import Cluster, Node, wait_for

KEYS = 100_000
CONNECTIONS = 16
DEPTH = 32
Row = list[str]


def cpu_seconds(pids: Sequence[int]) -> float:
    clocks = [ctypes.c_int() for _ in pids]
    for pid, clock in zip(pids, clocks):
        LIBC.clock_getcpuclockid(pid, ctypes.byref(clock))
    return sum(time.clock_gettime(clock.value) for clock in clocks)


def beside_the_client(nodes: Sequence[Node]) -> list[int]:
    """Leaves the first CPU to the proxy."""
    for node in nodes:
        output_of(["taskset", "-apc", CLIENT_CPUS[0], node.process.pid])
    return [node.process.pid for node in nodes]


def larder_on(cluster: Cluster, *flags: object, more: str = "") -> Server:
    return Server(settings.larder, "-t", 1, "-m", 1024, "-E", "valkey",
                  "-e", f"url={cluster.url};{more}", *flags)


def accepts(port: int) -> bool:
    with socket.create_connection(("127.0.0.1", port)):
        return True


@contextlib.contextmanager
def twemproxy(nodes: Sequence[Node]) -> Iterator[tuple[int, int]]:
    """Its port and its process."""
    with reserve_port() as own, reserve_port() as stats, tempfile.NamedTemporaryFile("w") as file:
        port = own.getsockname()[1]
        servers = "".join(f"    - {node.address}:1\n" for node in nodes)
        file.write(f"pool:\n  listen: 127.0.0.1:{port}\n  redis: true\n  servers:\n{servers}")
        file.flush()
        command = ["/usr/sbin/nutcracker", "-c", file.name, "-a", "127.0.0.1",
                   "-s", stats.getsockname()[1]]
        with subprocess.Popen(pinned(command, CPUS[:1]), stderr=subprocess.DEVNULL) as proxy:
            try:
                wait_for(lambda: accepts(port), "twemproxy")
                yield port, proxy.pid
            finally:
                proxy.kill()


def redis_benchmark(port: int, verb: str, requests: int, keys: int) -> int:
    output_of(["redis-benchmark", "-p", port, "-t", verb, "-n", requests, "-c", CONNECTIONS,
               "-P", DEPTH, "-d", 100, "-r", keys, "-q"], CLIENT_CPUS)
    return requests


def passing_rows(name: str, _memcached: str, keys: int, shards: int) -> list[Row]:
    """twemproxy cannot follow a cluster, so more than one node must be others of the same kind."""
    requests = int(400_000 * settings.seconds)
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(Cluster(shards=shards, replicas=0))
        nodes = cluster.nodes if shards == 1 else [stack.enter_context(Node())
                                                   for _ in range(shards)]
        our_pids, their_pids = beside_the_client(cluster.nodes), beside_the_client(nodes)
        larder = stack.enter_context(larder_on(cluster, more="replicas=0"))
        port, proxy = stack.enter_context(twemproxy(nodes))
        fill(larder, keys=keys)
        redis_benchmark(port, "set", 8 * keys, keys)

        def measure(verb: str, contender: str, seed: int) -> list[float]:
            groups = [[larder.pid], our_pids] if contender == "larder" else [[proxy], their_pids]
            before = [cpu_seconds(pids) for pids in groups]
            if contender == "larder":
                done = load(larder, seconds=settings.seconds, connections=CONNECTIONS, depth=DEPTH,
                            keys=keys, seed=seed, set_percent=100 * (verb == "set")).keys
            else:
                done = redis_benchmark(port if contender == "twemproxy" else nodes[0].port, verb,
                                       requests, keys)
            return [(cpu_seconds(pids) - start) / done for pids, start in zip(groups, before)]

        rows = []
        for verb in ("get", "set"):
            ours, theirs, *direct = in_turns(["larder", "twemproxy"] + ["direct"] * (shards == 1),
                                             partial(measure, verb))
            rows.append([name, f"{verb}s for each second of the proxy's CPU", "twemproxy",
                         count(1 / theirs[0]), count(1 / ours[0]), ratio(theirs[0], ours[0])])
            rows += [[name, f"the node's CPU for each {verb}, ns", "redis-benchmark",
                      count(plain[1] * 1e9), count(ours[1] * 1e9), ratio(ours[1], plain[1])]
                     for plain in direct]
    return rows


def tier_rows(name: str, memcached: str, keys: int) -> list[Row]:
    def measure(server: Server, seed: int) -> list[float]:
        return [load(server, seconds=settings.seconds, connections=CONNECTIONS, width=100,
                     keys=keys, seed=seed).keys_per_cpu_second]

    with (Cluster() as cluster, larder_on(cluster, "--memory-tier") as larder,
          Server(memcached, "-t", 1, "-m", 1024) as peer):
        for server in (peer, larder):
            fill(server, keys=keys)
            read_all(server, keys=keys)
        [theirs], [ours] = in_turns([peer, larder], measure)
    return [[name, "keys of multigets for each second of CPU", "memcached", count(theirs),
             count(ours), ratio(ours, theirs)]]


def zipf_rows(name: str, _memcached: str, keys: int) -> list[Row]:
    def reads_served(cluster: Cluster) -> int:
        stats = [node.info("commandstats").get(f"cmdstat_{command}", "calls=0")
                 for node in cluster.nodes for command in ("get", "getrange")]
        return sum(int(stat.split(",")[0].removeprefix("calls=")) for stat in stats)

    def drive(server: Server, seed: int) -> int:
        return load(server, seconds=5 * settings.seconds, connections=4, depth=10, rate=2000,
                    set_percent=5, distribution="zipf", keys=keys, seed=seed).hits

    with Cluster() as cluster, contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        servers = [stack.enter_context(larder_on(cluster, "--memory-tier")) for _ in range(3)]
        fill(servers[0], keys=keys)
        for server in servers:
            read_all(server, keys=keys)
        # Until the tiers have lost as much to writes as they go on losing.
        list(pool.map(drive, servers, range(1, 4)))
        before = reads_served(cluster)
        reads = sum(pool.map(drive, servers, range(4, 7)))
        passed_on = reads_served(cluster) - before
    return [[name, "reads that reach the cluster", "", "", f"{passed_on / reads:.1%}", ""]]


def failover_rows(name: str, _memcached: str, _keys: int) -> list[Row]:
    writes = b"".join(b"ms key%d 1\r\nv\r\n" % number for number in range(50)) + b"mn\r\n"
    lags = []
    with Cluster(node_timeout_ms=1000) as cluster, larder_on(cluster) as larder:
        for _ in range(settings.rounds):
            primary = cluster.primaries()[0]
            heir = cluster.replica_of(primary)
            primary.kill()
            wait_for(heir.is_primary, "the promotion")
            promoted_at = time.monotonic()
            with larder.connect() as connection:
                wait_for(lambda: b"ERROR" not in ask(connection, writes, b"MN\r\n"), "no errors")
            lags.append(time.monotonic() - promoted_at)
            primary.start()
            cluster.settle()
    return [[name, "errors end after the promotion, at worst, ms", "", "",
             count(max(lags) * 1000), ""]]


ROWS: dict[str, Callable[[str, str, int], list[Row]]] = {
    "valkey-one-node": partial(passing_rows, shards=1),
    "valkey-three-nodes": partial(passing_rows, shards=3),
    "valkey-tier": tier_rows, "valkey-zipf": zipf_rows, "valkey-failover": failover_rows}


def run(memcached: str, quick: bool) -> str:
    keys = 1000 if quick else KEYS
    rows: list[Row] = []
    for name, measure in selected(ROWS).items():
        progress(name)
        rows += measure(name, memcached, keys)
    if not rows:
        return ""
    with Node() as node:
        info = node.info("server")
    version = info.get("valkey_version")
    return section(
        "Valkey engine", table(["Row", "Measure", "Beside", "Theirs", "Larder", "Ratio"], rows, 3),
        f"""On {f"Valkey {version}" if version else f"Redis {info['redis_version']}"}, with
        {keys:,} items of 100 bytes. Larder has `-t 1` and one CPU for all its threads, as has its
        peer. Without a tier, {CONNECTIONS} connections each keep {DEPTH} requests in a pipeline,
        the nodes have no replicas and share the client's CPU, and redis-benchmark drives twemproxy.
        The one node is the same for all. The three are a cluster for Larder, and single nodes for
        twemproxy, which cannot follow a cluster. The other rows have three shards with a replica
        each. The multigets have 100 keys, and fit the tier. For the Zipf row, three servers with
        tiers each get 20,000 requests a second, 5% of them sets. Ratios are of the medians of
        {settings.rounds} alternating turns.""")
