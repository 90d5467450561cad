"""Either side, or larderctl, is killed and started again with the same flags."""
import random
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from support import inherit
from support.disk import get_all, set_binary, store_all
from support.inherit import await_stage, order, stage, take_over
from support.larderctl import clean_environment, ctl_command
from support.process import refusal, wait_until

SAMPLE = Path(__file__).with_name("format1") / "moving"


def on_disk(path):
    return ["-E", "rocksdb", "-e", f"path={path};sync=never"]


class Model:
    """The values that each key may have. A request that got no answer may have been done."""

    def __init__(self, items, dice):
        self.values = {key: {value} for key, value in items.items()}
        self.keys, self.dice, self.stamp = list(items), dice, 10**6

    def request(self):
        """Its key and bytes, and what it makes of a value: the reply and the new value."""
        self.stamp += 1000
        key, new = self.dice.choice(self.keys), b"%d" % self.stamp
        text, outcome = self.dice.choice([
            ("ms %s {size}\r\n{new}", lambda old: (b"HD", new)),
            ("ms %s {size} ME\r\n{new}", lambda old: (b"NS", old) if old else (b"HD", new)),
            ("md %s", lambda old: (b"HD" if old else b"NF", None)),
            ("ma %s v", lambda old: (b"%d" % (int(old) + 1),) * 2 if old else (b"NF", None)),
            ("mg %s v", lambda old: (old or b"EN", old))])
        return key, text.format(size=len(new), new=new.decode()) % key + "\r\n", outcome

    def note(self, key, outcome, reply):
        outcomes = [outcome(old) for old in self.values[key]]
        if reply is None:
            self.values[key] |= {new for _, new in outcomes}
        else:
            assert reply in dict(outcomes), (key, reply, self.values[key])
            self.values[key] = {new for expected, new in outcomes if expected == reply}

    def may_lose(self, keys):
        for key in keys:
            self.values[key].add(None)


def answer(wire):
    """None for a failure."""
    try:
        line = wire.reader.readline()
        line = wire.reader.readline() if line.startswith(b"VA ") else line
    except ConnectionError:
        return None
    return line.strip() if line.endswith(b"\n") and not line.startswith(b"SERVER_") else None


@pytest.mark.parametrize("old_is_durable, new_is_durable",
                         [(True, True), (False, True),
                          pytest.param(True, False, marks=pytest.mark.long)])
def test_seeded_kills(old_is_durable, new_is_durable, larder, memcached, tmp_path, seed, long_run):
    for round in range(12 if long_run else 1):
        folder, dice = tmp_path / str(round), random.Random(f"{seed} {round} {new_is_durable}")
        folder.mkdir()
        starts = {"old": lambda **at: (larder(*on_disk(folder / "old"), **at) if old_is_durable
                                       else memcached(**at)),
                  "new": lambda **at: larder(*inherit.flags(servers["old"]), "-t", 2,
                                             *on_disk(folder / "new") * new_is_durable, **at)}
        servers = {}
        for side, start in starts.items():
            servers[side] = start()
        run_with_kills(servers, starts, {"old": old_is_durable, "new": new_is_durable}, dice)


def await_leaving(old):
    """What a killed server has sent may take effect until the old one closes its connections."""
    with old.connect() as wire:
        wait_until(lambda: sum(name.endswith(":listen_addr") for name in wire.stats("conns")) == 1,
                   "the killed server's connections to close")


def run_with_kills(servers, starts, is_durable, dice):
    items = {f"item:{number}": b"%d" % number for number in range(1, 8000)}
    with servers["old"].connect() as wire:
        store_all(wire, items)
    model = Model(items, dice)
    model.keys = dice.sample(model.keys, 1500)
    # One before the takeover, one after it, and the rest when so many keys have moved.
    victims = ["old", "new", "larderctl", "new", *dice.sample(["old", "new", "larderctl"], 3),
               "new"]
    kills = list(zip(victims, [0, 0, 0, *(dice.randrange(1000) for _ in range(4)), 10**9]))
    tool, wire, moved_before, stages = None, servers["new"].connect(), 0, set()
    try:
        while kills:
            if len(kills) <= 6 and (tool is None or tool.poll()):
                tool = subprocess.Popen(
                    ctl_command(servers["new"], "takeover", "--interval", "0", build="release"),
                    stderr=subprocess.DEVNULL, env=clean_environment())
            stats = servers["new"].stats()
            moved = int(stats["inherit_moved"])
            is_due = stats["inherit_stage"] == "done" or moved - moved_before >= kills[0][1]
            victim = kills.pop(0)[0] if is_due and dice.random() < 0.5 else None
            requests = [model.request() for _ in range(40)]
            wire.send("".join(text for _, text, _ in requests))
            if victim:
                time.sleep(dice.random() / 2000)
                (tool if victim == "larderctl" else servers[victim]).kill()
                stages.add(stats["inherit_stage"])
            for key, _, outcome in requests:
                if victim and not is_durable.get(victim, True):
                    model.may_lose([key])
                model.note(key, outcome, answer(wire))
            if victim == "new":
                await_leaving(servers["old"])
            if victim in servers:
                if not is_durable[victim]:
                    model.may_lose(items.keys() - (get_all(servers["old"].connect(), items)
                                                   if victim == "new" else set()))
                servers[victim] = starts[victim](port=servers[victim].port)
                wire, moved_before = servers["new"].connect(), moved * (victim == "old")
                wait_until(lambda: wire.ask("mg none\r\n") == b"EN", "requests to be served")
    finally:
        if tool:
            tool.kill()
            tool.wait()
    assert stages >= {"passing", "done"}
    servers["old"].kill()
    found = get_all(wire, items)
    assert [key for key in items if found.get(key) not in model.values[key]] == []
    servers["new"].stop()


@pytest.mark.parametrize("keeps", ["the file", "the engine", "the engine, though flushed"])
def test_the_flag_may_stay(keeps, memcached, heir, tmp_path, state_directory):
    old, engine = memcached(), [] if keeps == "the file" else on_disk(tmp_path / "data")
    new = heir(old, *engine)
    take_over(new, "--force")
    wire = new.connect()
    if "flushed" in keeps:
        wire.expect("flush_all\r\n", "OK\r\n")
    assert wire.set("k", "new") == b"STORED"
    new.kill()
    if engine:
        shutil.rmtree(state_directory)
    old.connect().set("k", "from a client that was forgotten")
    again = heir(old, *engine, port=new.port)
    assert again.connect().get("k") == (b"new" if engine else None)
    old.kill()
    assert again.connect().set("k", "newer") == b"STORED" and stage(again) == "done"


def test_a_server_that_has_no_record_finds_no_old_value(memcached, heir):
    old = memcached("-X")
    store_all(old.connect(), dict.fromkeys("abc", b"old"))
    new = heir(old)
    order(new, "begin all")
    new.connect().expect("ms a 3\r\nnew\r\nmd b\r\n", "HD\r\nHD\r\n")
    new.kill()
    assert get_all(heir(old).connect(), "abc") == {"c": b"old"}


def test_a_takeover_goes_on_where_no_file_can_be_written(memcached, heir):
    new = heir(memcached(), env={"STATE_DIRECTORY": "/dev/null/state"})
    take_over(new, "--force")
    assert "Set STATE_DIRECTORY" in new.log()


def test_the_record_of_format_1_opens_and_a_later_one_is_left_alone(
        memcached, heir, larder, state_directory, tmp_path):
    olds = [memcached(), memcached("-X")]
    sample = SAMPLE.read_text()
    for number, old in enumerate(olds, 1):
        sample = sample.replace(f"127.0.0.1:{number}:", f"{old.address}#")
    sample = sample.replace("finished 127.0.0.1:1\n", f"finished {olds[0].address}\n")
    sample = sample.replace("#", ":")
    entries, engine = [olds[0], f"{olds[1].address}:3"], on_disk(tmp_path / "data")
    olds[0].kill()
    with larder(*engine) as plain:
        set_binary(plain.connect(), b"larder inherit", sample.encode())
    with heir(entries, *engine) as new:
        await_stage(new, "moving")
        status = order(new, "status")
        assert status["share"] == f"1 {olds[1].address}:3,cache-3:11211:1"
        assert f"ailment:{olds[0].address}" not in status

    flags, later = [*inherit.flags(entries), *engine], sample.replace("inherit 1", "inherit 2")
    Path(status["file"]).write_text(later)
    same_place = ["-p", new.port]
    assert "a later release" in refusal(*same_place, *flags)
    assert Path(status["file"]).read_text() == later
    with larder(*engine) as plain:
        set_binary(plain.connect(), b"larder inherit", later.encode())
    assert "a later release" in refusal(*flags)
    wire = larder(*engine).connect()
    assert wire.ask("mg bGFyZGVyIGluaGVyaXQ= b s\r\n") == b"HD s%d" % len(later)
