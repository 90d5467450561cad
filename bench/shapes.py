"""The ways that applications connect, and the sizes that they ask for."""
from bench import throughput
from bench.harness import selected
from bench.report import section
from bench.throughput import PIPELINED, SINGLE, Cache, Row

KEYS = 200_000
TCP = Cache(keys=KEYS)
TLS = Cache(keys=KEYS, transport="tls")
UNIX = Cache(keys=KEYS, transport="unix")
FRESH = {"connections": 8, "set_percent": 10, "reconnect": True}

ROWS = {
    "multiget-10": Row("10 keys in a get", {"connections": 64, "width": 10}, TCP),
    "connect": Row("a connection for each request", FRESH, TCP),
    "idle": Row("beside 10,000 idle connections", SINGLE, TCP, idle_connections=10_000),
    "tls": Row("TLS", SINGLE, TLS),
    "tls-pipelined": Row("TLS, 16 connections, 32 requests at a time", PIPELINED, TLS),
    "tls-connect": Row("a connection and a full handshake for each request", FRESH, TLS),
    "unix": Row("a unix socket", SINGLE, UNIX),
    "1k-values": Row("values of 1,000 bytes", SINGLE, Cache(keys=KEYS, value_bytes="1000")),
    "10k-values": Row("20,000 values of 10,000 bytes", SINGLE,
                      Cache(keys=KEYS // 10, value_bytes="10000")),
}


def run(memcached: str, quick: bool) -> str:
    rows = selected(ROWS)
    if not rows:
        return ""
    return section(
        "Connections and sizes",
        throughput.ratio_table(memcached, rows, quick),
        f"""Unless the row says otherwise, 64 connections send one request at a time, 10% of them
        sets, for {KEYS:,} values of 100 bytes. TLS is 1.3, with a 2048-bit RSA key, and
        handshakes count only in *tls-connect*.
        {throughput.method()}""")
