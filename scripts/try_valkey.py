"""Runs the given Larder, with its flags, on a throwaway cluster. See scripts/try-valkey."""
import os
import sys
from pathlib import Path

from scripts.throwaway import main, run_servers
from scripts.valkey_cluster import Cluster


def tour(cluster: Cluster, larder: str, flags: list[str]) -> str:
    port = flags[flags.index("-p") + 1] if "-p" in flags else "11211"
    tool = f"{Path(larder).with_name('larderctl')} -s 127.0.0.1:{port}"
    primary = cluster.owner_of("larder:visits")
    return f"""The cluster is {cluster.url}: three primaries, with a replica each.
In another terminal, count:
  {tool} set visits 0
  while sleep 0.2; do {tool} incr visits; done
In a third, kill the counter's primary. In a few seconds its replica takes over, with the count:
  kill -9 {primary.process.pid}
  {tool} stats nodes"""


def serve(larder: str, flag_lists: list[list[str]]) -> int:
    # The cluster has no password, and must not be offered that of another.
    environment = {name: value for name, value in os.environ.items()
                   if name != "LARDER_VALKEY_PASSWORD"}
    with Cluster() as cluster:
        print(tour(cluster, larder, flag_lists[0]), flush=True)
        return run_servers([larder, "-E", "valkey", "-e", f"url={cluster.url}"], flag_lists,
                           environment)


if __name__ == "__main__":
    sys.exit(main("try-valkey", serve, servers=2))
