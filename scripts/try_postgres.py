"""Runs the given Larder, with its flags, on a throwaway PostgreSQL. See scripts/try-postgres."""
import sys

from scripts.postgres_cluster import Cluster, clean_environment, program
from scripts.throwaway import main, run_servers


def serve(larder: str, flag_lists: list[list[str]]) -> int:
    with Cluster() as cluster:
        print(f"A throwaway database is in {cluster.directory} until Larder stops. To query it:\n"
              f"  {program('psql')} {cluster.url}", flush=True)
        command = [larder, "-E", "postgres",
                   "-e", f"url=postgresql://postgres@{cluster.address}/postgres"]
        return run_servers(command, flag_lists,
                           {**clean_environment(), "PGPASSWORD": cluster.password})


if __name__ == "__main__":
    sys.exit(main("try-postgres", serve, servers=1))
