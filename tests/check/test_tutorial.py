"""docs/writing-an-engine.md, followed from top to bottom."""
import os
import shlex

from support.manual import Page, replay
from support.process import ROOT, built


def test_the_engine_of_the_tutorial_builds_passes_and_serves(larder, tmp_path, monkeypatch):
    page = Page("writing-an-engine.md")
    assert page.write_files(tmp_path) == len(page.blocks("cpp") + page.blocks("cmake"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(built("larder").parent), prepend=os.pathsep)
    monkeypatch.setenv("CPATH", str(ROOT / "include"))
    for transcript in page.blocks("console"):
        replay(transcript)
    assert {path.name for path in tmp_path.glob("*.so")} == {"shelf.so", "careless.so", "pooled.so"}

    (serve,) = page.blocks("sh")
    with larder(*shlex.split(serve)[1:]).connect() as wire:
        assert wire.set("n", "4") == b"STORED"
        wire.expect("append n 0 0 1\r\n1\r\nincr n 1\r\ngat 60 n\r\n",
                    "STORED\r\n42\r\nVALUE n 0 2\r\n42\r\nEND\r\n")
        for lacking in "flush_all", "lru_crawler metadump all", "cache_memlimit 128":
            assert b"ERROR" in wire.ask(f"{lacking}\r\n")
        replies = [wire.set(f"key{number}", "v") for number in range(1000)]
        assert replies[:-1] == [b"STORED"] * 999 and replies[-1].startswith(b"SERVER_ERROR")
        assert wire.stats()["curr_items"] == "1000"
