"""Runs the given Larder, with its flags, on a throwaway PostgreSQL. See scripts/try-postgres."""
import argparse
import signal
import subprocess
import sys
import time

from scripts.postgres_cluster import Cluster, clean_environment, program

MOST_SERVERS = 8
STOPPING_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def flags_of_each(arguments: list[str]) -> list[list[str]]:
    parser = argparse.ArgumentParser(prog="try-postgres", add_help=False, allow_abbrev=False)
    parser.add_argument("--servers", type=int, default=1, choices=range(1, MOST_SERVERS + 1))
    options, flags = parser.parse_known_args(arguments)
    if options.servers == 1:
        return [flags]
    parser.add_argument("-p", "--port", type=int, default=11211)
    options, flags = parser.parse_known_args(arguments)
    ports = [str(options.port + number) for number in range(options.servers)]
    print(f"The servers are on ports {', '.join(ports)}. Each sees the others' writes.")
    return [["--memory-tier", "-p", port, *flags] for port in ports]


def serve(larder: str, flag_lists: list[list[str]]) -> int:
    """When one server ends, all do."""
    servers: list[subprocess.Popen[bytes]] = []
    with Cluster() as cluster:
        print(f"A throwaway database is in {cluster.directory} until Larder stops. To query it:\n"
              f"  {program('psql')} {cluster.url}", flush=True)
        command = [larder, "-E", "postgres",
                   "-e", f"url=postgresql://postgres@{cluster.address}/postgres"]
        environment = {**clean_environment(), "PGPASSWORD": cluster.password}
        try:
            for flags in flag_lists:
                servers.append(subprocess.Popen([*command, *flags], env=environment))
            while all(server.poll() is None for server in servers):
                time.sleep(0.05)
        except KeyboardInterrupt:
            pass
        finally:
            for stopping in STOPPING_SIGNALS:
                signal.signal(stopping, signal.SIG_IGN)
            for server in servers:
                server.terminate()
        return max((abs(server.wait()) for server in servers), default=0)


def main() -> int:
    # Unwinding deletes the database.
    for stopping in STOPPING_SIGNALS:
        signal.signal(stopping, signal.default_int_handler)
    try:
        return serve(sys.argv[1], flags_of_each(sys.argv[2:]))
    except OSError as error:
        print(f"try-postgres: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
