"""memcached's figures by seed, optionally kept in a file from one run to the next."""
import dataclasses
import hashlib
import json
from pathlib import Path

from bench import loads, wire
from bench.harness import output_of
from bench.parity.trial import measure
from bench.parity.verdict import Figures, Tally


def fingerprint(memcached: str) -> str:
    """Saved figures hold only for the same memcached and the same loads."""
    sources = [Path(loads.__file__), Path(wire.__file__),
               *sorted(Path(__file__).parent.glob("*.py"))]
    text = output_of([memcached, "-V"]) + "".join(path.read_text() for path in sources)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Baseline:
    def __init__(self, memcached: str, file: Path | None) -> None:
        self._memcached, self._file, self._fingerprint = memcached, file, fingerprint(memcached)
        self._saved: dict[int, Figures] = {}
        for line in file.read_text().splitlines() if file and file.exists() else []:
            saved_fingerprint, seed, fields = json.loads(line)
            if saved_fingerprint == self._fingerprint:
                phases = {name: Tally(**tally) for name, tally in fields.pop("phases").items()}
                self._saved[seed] = Figures(phases, **fields)

    def figures(self, seed: int) -> Figures:
        if seed in self._saved:
            return self._saved[seed]
        figures = measure(self._memcached, seed)
        if self._file and not figures.broke_off:
            with self._file.open("a") as file:
                print(json.dumps([self._fingerprint, seed, dataclasses.asdict(figures)]), file=file)
        return figures
