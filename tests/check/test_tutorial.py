"""docs/writing-an-engine.md, followed from top to bottom, and the other code in the manual."""
import os
import re
import shlex
import subprocess

from support.larderctl import ctl
from support.manual import Page, replay
from support.process import ROOT, built

BLOCK = re.compile(r"^(`\S+`(?:, continued)?:\n\n)? *```(\S*)\n(.*?)^ *```$", re.S | re.M)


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
    server = larder(*shlex.split(serve)[1:])
    with server.connect() as wire:
        assert wire.set("n", "4") == b"STORED"
        wire.expect("append n 0 0 1\r\n1\r\nincr n 1\r\ngat 60 n\r\n",
                    "STORED\r\n42\r\nVALUE n 0 2\r\n42\r\nEND\r\n")
        for lacking in "cache_memlimit 128", "backup":
            assert b"ERROR" in wire.ask(f"{lacking}\r\n")
        replies = [wire.set(f"key{number}", "v") for number in range(1000)]
        assert replies[:-1] == [b"STORED"] * 999 and replies[-1].startswith(b"SERVER_ERROR")
        assert wire.stats()["curr_items"] == "1000"
        assert len(set(ctl(server, "keys").split())) == 1000
        wire.expect("delete_prefix key1\r\nflush_all 600\r\nmg n\r\nflush_all\r\nmg n\r\n",
                    "DELETED 111\r\nOK\r\nHD\r\nOK\r\nEN\r\n")


def test_every_other_example_of_the_manual_compiles():
    """A block is a file of the tutorial, a whole program, or statements that use a client."""
    programs, statements = [], ""
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for named, language, code in BLOCK.findall(path.read_text()):
            if language not in ("c", "cpp", "c++"):
                assert "#include <" not in code, f"{path} has code that is not marked as such"
            elif named and path.name == "writing-an-engine.md":
                continue
            elif "#include" in code:
                programs.append(("c" if language == "c" else "c++", code))
            else:
                statements += f'{{\n#line 1 "{path.name}"\n{code}}}\n'
    assert programs and statements
    programs.append(("c++", f"""
        #include <larder/client.hpp>
        using namespace std::chrono_literals;
        void f(const larder::client::Client& cache, std::string render()) {{ {statements} }}"""))
    for language, code in programs:
        done = subprocess.run(
            ["gcc", "-x", language, "-std=c17" if language == "c" else "-std=c++20",
             "-fsyntax-only", "-I", ROOT / "include", "-"],
            input=code, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
