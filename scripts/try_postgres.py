"""Runs the given Larder, with its flags, on a throwaway PostgreSQL. See scripts/try-postgres."""
import signal
import subprocess
import sys

from scripts.postgres_cluster import Cluster, clean_environment, program


def serve(larder: str, flags: list[str]) -> int:
    with Cluster() as cluster:
        print(f"A throwaway database is in {cluster.directory} until Larder stops. To query it:\n"
              f"  {program('psql')} {cluster.url}", flush=True)
        command = [larder, "-E", "postgres",
                   "-e", f"url=postgresql://postgres@{cluster.address}/postgres", *flags]
        server = subprocess.Popen(
            command, env={**clean_environment(), "PGPASSWORD": cluster.password})
        for stopping in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(stopping, lambda *_: server.terminate())
        return server.wait()


def main() -> int:
    # Unwinding deletes the database.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return serve(sys.argv[1], sys.argv[2:])
    except OSError as error:
        print(f"try-postgres: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
