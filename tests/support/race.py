"""Many clients at once, each on a connection of its own."""
from concurrent.futures import ThreadPoolExecutor

CLIENTS = 8


def race(servers, client):
    """What `client(wire, number)` returns for each client. They take the servers in turn."""
    def run(number):
        with servers[number % len(servers)].connect() as wire:
            return client(wire, number)

    with ThreadPoolExecutor(CLIENTS) as pool:
        return list(pool.map(run, range(CLIENTS)))
