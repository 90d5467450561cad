"""What the try-* scripts share: Larders on a store that is deleted when they stop."""
import argparse
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping

MOST_SERVERS = 8
STOPPING_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def flags_of_each(name: str, arguments: list[str], servers: int) -> list[list[str]]:
    parser = argparse.ArgumentParser(prog=name, add_help=False, allow_abbrev=False)
    parser.add_argument("--servers", type=int, default=servers, choices=range(1, MOST_SERVERS + 1))
    options, flags = parser.parse_known_args(arguments)
    if options.servers == 1:
        return [flags]
    parser.add_argument("-p", "--port", type=int, default=11211)
    options, flags = parser.parse_known_args(arguments)
    ports = [str(options.port + number) for number in range(options.servers)]
    print(f"The servers are on ports {', '.join(ports)}. Each sees the others' writes.")
    return [["--memory-tier", "-p", port, *flags] for port in ports]


def run_servers(command: list[str], flag_lists: list[list[str]],
                environment: Mapping[str, str]) -> int:
    """When one server ends, all do."""
    servers: list[subprocess.Popen[bytes]] = []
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


def main(name: str, serve: Callable[[str, list[list[str]]], int], servers: int) -> int:
    """Calls `serve` with the Larder and each server's flags, from the command line."""
    # Unwinding deletes the store.
    for stopping in STOPPING_SIGNALS:
        signal.signal(stopping, signal.default_int_handler)
    try:
        return serve(sys.argv[1], flags_of_each(name, sys.argv[2:], servers))
    except OSError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
