"""Miss ratios on recorded key traces; needs --traces."""
import functools
import lzma
import struct
from pathlib import Path

from bench.harness import MIB, BenchError, progress, selected, settings
from bench.look_aside import CACHE_MIB, Application, Row, compare
from bench.report import section

KEY = struct.Struct(">I")
CREDITED = {"orm-busy", "web07"}
CREDIT = "The traces orm-busy and web07 are by headissue GmbH, Jens Wilke, under CC BY 4.0."


def read_trace(path: Path, requests: int) -> list[int]:
    try:
        with lzma.open(path) as trace:
            return [number for (number,) in KEY.iter_unpack(trace.read(requests * KEY.size))]
    except (lzma.LZMAError, EOFError, struct.error) as error:
        raise BenchError(f"{path} is not an xz file of 32-bit keys: {error}") from None


def replay(path: Path, quick: bool, application: Application) -> float:
    numbers = read_trace(path, 1_000_000)
    distinct = len(set(numbers))
    mean_bytes = CACHE_MIB * MIB * 10 // max(1, distinct)
    if mean_bytes > MIB * 3 // 4:
        raise BenchError(f"{path} has only {distinct} distinct keys: values would be too large")
    application.fetches_values = False
    return application.miss_ratio(numbers[:500] if quick else numbers,
                                  lambda number: mean_bytes * (75 + number * 37 % 51) // 100)


def run(memcached: str, quick: bool) -> str:
    if settings.traces is None:
        progress("  left out: it needs --traces DIR")
        return ""
    rows = selected({path.stem: Row("miss ratio", functools.partial(replay, path, quick))
                     for path in sorted(settings.traces.glob("*.xz"))})
    if not rows:
        return ""
    return section(
        "Recorded traces",
        compare(memcached, rows)[0],
        f"""Up to a million requests of each trace are replayed at `-m {CACHE_MIB}`, setting what
        was missing, with values sized so that a tenth of the keys fit. `--traces DIR` reads each
        `DIR/*.xz` as one big-endian 32-bit key per request; no trace is part of this repository.
        {CREDIT if CREDITED & set(rows) else ""}""")
