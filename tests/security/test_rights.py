"""--rights-file: every command of the three protocols against every role, and the file itself."""
import contextlib
import random
import re
import signal
import socket
import struct

import pytest

from support import binary
from support.disk import Disk, store_all
from support.larderctl import ctl
from support.prefixes import listed
from support.process import refusal, wait_until

NONE, READ, WRITE, ADMIN = range(4)
ROLES = {"nobody": NONE, "reader": READ, "writer": WRITE, "root": ADMIN,
         "app-reader": READ, "app-writer": WRITE, "app-admin": ADMIN}
RIGHTS = ("reader read\nwriter write\nroot admin\n"
          "app-reader read app: x\napp-writer write app: x\napp-admin admin app: x\n")
DENIED = b"CLIENT_ERROR permission denied"
KEYS = [f"{start}{name}" for start in ("app:", "other:") for name in ("k", "stale", "missing")]

# The least role for each. KEY stands for each of KEYS; ALL marks what no prefix is enough for.
TEXT = {
    NONE: ["version", "mn"],
    READ: ["get KEY", "gets KEY", "get app:k KEY", "mg KEY", "mg KEY v c f h k l s t u O1 E9",
           "me KEY", "me KEY marks", "stats", "stats items", "stats slabs", "stats sizes",
           "stats settings", "stats conns", "stats engine"],
    WRITE: [*(f"{verb} KEY 0 0 1\r\n2" for verb in ("set", "add", "replace", "append", "prepend")),
            "cas KEY 0 0 1 1\r\n2", f"set KEY 0 0 2000\r\n{'x' * 2000}", "delete KEY", "incr KEY 1",
            "decr KEY 1", "touch KEY 5", "gat 5 KEY", "gats 5 KEY", "mg KEY T5", "mg KEY N5",
            "mg KEY R9999", "ms KEY 1\r\n2", "ms KEY 1 MA N5\r\n2", "md KEY", "md KEY I",
            "md KEY x", "ma KEY", "ma KEY N5 MD", "delete_prefix KEY"],
    ADMIN: ["lru_crawler metadump all", "lru_crawler mgdump all other:", "stats cachedump 1 0",
            "stats reset", "stats detail on", "verbosity 0", "slabs automove 1", "lru mode flat",
            "lru_crawler crawl all", "refresh_certs", "flush_all ALL", "flush_all 99 ALL",
            "cache_memlimit 64 ALL", "stats detail dump ALL", "stats of-the-engine ALL",
            "backup ALL", "shutdown badly ALL", "a-later-command ALL"],
}
TTL, STORE, COUNT = struct.pack(">I", 5), binary.store_extras(), binary.counter_extras(ttl=5)
BINARY = {
    NONE: [(binary.NOOP,), (binary.VERSION,)],
    READ: [*((opcode, b"KEY") for opcode in (binary.GET, binary.GETQ, binary.GETK, binary.GETKQ)),
           (binary.STAT,), (binary.STAT, b"settings")],
    WRITE: [*((opcode, b"KEY", STORE, b"2") for opcode in (
                binary.SET, binary.SETQ, binary.ADD, binary.ADDQ, binary.REPLACE, binary.REPLACEQ)),
            *((opcode, b"KEY", b"", b"2") for opcode in (
                binary.APPEND, binary.APPENDQ, binary.PREPEND, binary.PREPENDQ)),
            *((opcode, b"KEY", COUNT) for opcode in (
                binary.INCREMENT, binary.INCREMENTQ, binary.DECREMENT, binary.DECREMENTQ)),
            *((opcode, b"KEY", TTL) for opcode in (
                binary.TOUCH, binary.GAT, binary.GATQ, binary.GATK, binary.GATKQ)),
            (binary.DELETE, b"KEY"), (binary.DELETEQ, b"KEY")],
    ADMIN: [(binary.STAT, b"reset"), (binary.STAT, b"detail off"), (binary.FLUSH, b"ALL"),
            (binary.FLUSHQ, b"ALL"), (binary.STAT, b"detail dump ALL"),
            (binary.STAT, b"cachedump 1 0 ALL"), (binary.VERBOSITY, b"ALL"), (0x99, b"ALL")],
}


@pytest.fixture
def rights(tmp_path):
    (tmp_path / "users").write_text("".join(f"{user}:secret\n" for user in ROLES))
    (tmp_path / "rights").write_text(RIGHTS)
    return tmp_path / "rights"


@pytest.fixture
def flags(rights):
    return "-Y", rights.with_name("users"), "--rights-file", rights


def log_in(server, user):
    wire = server.connect()
    assert wire.set("login", f"{user} secret") == b"STORED"
    return wire


def log_in_binary(server, user, acting_as=""):
    wire = server.connect()
    token = f"{acting_as}\0{user}\0secret".encode()
    assert binary.ask_binary(wire, 0x21, b"PLAIN", value=token).status == binary.OK
    return wire


def reload(server, rights, text, outcome="reloaded the rights"):
    before = server.log().count(outcome)
    rights.write_text(text)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: server.log().count(outcome) > before, outcome)


def set_scene(root):
    root.send("flush_all\r\n")
    for start in ("app:", "other:"):
        root.send(f"ms {start}k 1 T1000\r\n1\r\nms {start}stale 1\r\n1\r\nmd {start}stale I\r\n")
    root.expect("", "OK\r\n" + "HD\r\n" * 6)
    return state(root)


def state(root):
    """All that is known of the items, but for their use."""
    return [re.sub(rb" (la|fetch)=\w+", b"", root.ask(f"me {key} marks\r\n")) for key in KEYS]


def is_denied_text(wire, command, key):
    # The malformed line marks the end of the reply, whatever the role.
    wire.send(command.replace("KEY", key).removesuffix(" ALL") + "\r\nincr k x\r\n")
    return DENIED in wire.lines_until(b"CLIENT_ERROR invalid numeric delta argument")


def is_denied_binary(wire, command, key):
    opcode, name, *rest = *command, b""
    name = name.replace(b"KEY", key.encode()).removesuffix(b"ALL").strip()
    wire.send(binary.packet(opcode, name, *rest[:2]) + binary.packet(binary.NOOP, opaque=1))
    replies = []
    while (reply := binary.read_response(wire)).opaque != 1:
        replies.append((reply.status, reply.value))
    return (0x20, b"permission denied") in replies


@pytest.mark.parametrize("commands, connect, is_denied", [
    (TEXT, log_in, is_denied_text), (BINARY, log_in_binary, is_denied_binary)],
    ids=["text and meta", "binary"])
def test_every_command_against_every_role(larder, clock, flags, commands, connect, is_denied):
    server = larder(*flags, "-A", "-I", "1k", "-o", "track_sizes", build="asan", clock=clock)
    cases = [(least, command, key) for least in commands for command in commands[least]
             for key in (KEYS if "KEY" in str(command) else ["app:"])]
    with log_in(server, "root") as root:
        for user, role in ROLES.items():
            with connect(server, user) as wire:
                for least, command, key in cases:
                    in_reach = not user.startswith("app-") or (
                        key.startswith("app:") and "ALL" not in str(command))
                    before = set_scene(root)
                    denied = is_denied(wire, command, key)
                    assert denied == (role < least or not in_reach), (user, command, key)
                    if denied or role == READ:
                        assert state(root) == before, (user, command, key)


def test_a_reader_leaves_the_claim_of_a_stale_item_to_a_writer(larder, flags):
    server = larder(*flags)
    with log_in(server, "root") as root, log_in(server, "reader") as reader:
        set_scene(root)
        reader.expect("mg app:stale v\r\n", "VA 1 X\r\n1\r\n")
        root.expect("mg app:stale\r\n", "HD X W\r\n")


def test_denials_keep_their_place_in_a_pipeline_and_are_counted(larder, flags):
    server = larder(*flags)
    with log_in(server, "app-writer") as wire:
        denied = DENIED.decode() + "\r\n"
        # The two keys in base64 are app:k and other:k.
        wire.expect("ms app:k 1\r\n1\r\nms other:k 2 q\r\nmn\r\nset other:k 0 0 1 noreply\r\n1\r\n"
                    "get app:k ap app:k\r\nmg YXBwOms= b\r\nmg b3RoZXI6aw== b\r\nflush_all\r\n"
                    "delete_prefix app\r\ndelete_prefix app:\r\n",
                    f"HD\r\n{denied}VALUE app:k 0 1\r\n1\r\n{denied}HD\r\n"
                    f"{denied * 3}DELETED 1\r\n")
        assert wire.stats()["denied_requests"] == "6"
    assert server.log().count("denied a request of app-writer") == 1


def test_a_readers_large_values_evict_nothing(larder, flags):
    server = larder(*flags, "-m", 8, "-I", "2m", "--compress", "off")
    with log_in(server, "root") as root, log_in(server, "reader") as reader:
        store_all(root, {f"k{number}": bytes(1000) for number in range(10_000)})
        before = root.stats()["evictions"]
        assert reader.set("large", bytes(2_000_000)) == DENIED
        assert root.stats()["evictions"] == before != "0"


def test_listings_and_watch_name_only_keys_in_reach(larder, flags):
    server = larder(*flags)
    with log_in(server, "root") as root, log_in(server, "app-admin") as wire:
        set_scene(root)
        assert listed(wire) == listed(wire, b"a") == [b"app:k", b"app:stale"]
        assert listed(wire, b"other:") == []
        for listing, last in [("lru_crawler mgdump all", b"EN"), ("stats cachedump 1 0", b"END")]:
            wire.send(listing + "\r\n")
            text = b" ".join(wire.lines_until(last))
            assert b"app:k" in text and b"other" not in text
        for user in ("nobody", "reader", "writer"):
            with log_in(server, user) as other:
                assert other.ask("watch\r\n") == DENIED
        assert wire.ask("watch fetchers mutations deletions\r\n") == b"OK"
        root.expect("mg other:k\r\nms other:k 1\r\n1\r\nmd other:k\r\nmd app:k\r\n", "HD\r\n" * 4)
        assert b" type=deleted key=app%3Ak " in wire.line()


def test_a_reload_binds_open_connections_and_a_bad_file_grants_nothing(larder, flags, rights):
    server = larder(*flags, build="tsan")
    with log_in(server, "writer") as wire, log_in(server, "root") as watcher:
        assert watcher.ask("watch mutations\r\n") == b"OK"
        reload(server, rights, "writer write a\nroot admin b\n")
        assert (wire.set("a", "v"), wire.set("b", "v")) == (b"STORED", DENIED)
        reload(server, rights, "writer write\nroot", "keeping the old rights")
        assert wire.set("b", "v") == DENIED
        reload(server, rights, "writer write b\nroot admin b\n")
        assert wire.set("b", "v") == b"STORED"
        assert b" key=b " in watcher.line()
        reload(server, rights, "root admin\n")
        assert wire.ask("get b\r\n") == DENIED


def test_a_bad_file_still_takes_rights_away(larder, flags, rights):
    server = larder(*flags)
    reload(server, rights, "writer admin x\napp-writer write app:k other:\napp-admin admin other:\n"
           "root admin // stays\n;reader read\n", "keeping the old rights")
    for user, reached in [("writer", ["x"]), ("app-writer", ["app:k"]), ("app-admin", []),
                          ("reader", []), ("root", ["x", "app:", "app:k", "other:"])]:
        with log_in(server, user) as wire:
            assert reached == [key for key in ("x", "app:", "app:k", "other:")
                               if wire.ask(f"get {key}\r\n") != DENIED], user
            assert (wire.ask("verbosity 0\r\n") == b"OK") == (user == "root")


def test_a_deletion_by_prefix_stops_when_the_right_goes(larder, flags, rights, tmp_path):
    disk = Disk("filesystem", tmp_path, larder)
    server = disk.start("", *flags, faults=True)
    with log_in(server, "root") as root, log_in(server, "app-writer") as wire:
        store_all(root, {f"app:{number}": b"v" for number in range(600)})
        with disk.failing(0, "remove"):
            wire.send("delete_prefix app:\r\n")
            wait_until(lambda: root.stats()["cmd_delete_prefix"] == "1", "the start")
            reload(server, rights, "root admin\napp-writer read app:\n")
        assert wire.line().startswith(DENIED) and listed(root)


@pytest.mark.parametrize("apart", [True, False])
def test_rocksdb_compresses_no_tenants_together(larder, flags, rights, tmp_path, apart):
    keys = [f"{number * 7919 % 6000:04}:" for number in range(6000)]
    rights.write_text("root admin\nwriter write " + " ".join(keys if apart else []))
    value = random.Random(1).randbytes(1000)
    most = 0.95 * len(keys)  # the log splits a few
    disk = Disk("rocksdb", tmp_path, larder)

    def count_in_files(pattern, text):
        with contextlib.suppress(FileNotFoundError):
            return sum(path.read_bytes().count(text) for path in disk.path.rglob(pattern))

    with disk.start("", *flags, "-m", 4, build="release") as server, log_in(server, "root") as root:
        store_all(root, dict.fromkeys(keys, value))
        wait_until(lambda: count_in_files("*.sst", b"LZ4"), "a compressed table")
        # A stop would give up a compaction whose output is written but not yet in use.
        wait_until(lambda: apart or 0 < (count_in_files("0*.*", value) or 0) < most, "its use")
    assert (count_in_files("0*.*", value) > most) == apart


def may_store(wire):
    return binary.ask_binary(wire, binary.SET, b"k", STORE, b"v").status == binary.OK


def test_rights_go_by_the_password_that_was_given(larder, flags):
    with log_in_binary(larder(*flags), "reader", acting_as="root") as wire:
        assert not may_store(wire)


def test_sasl_users_by_realm(larder, rights, tmp_path):
    host = socket.gethostname()
    (tmp_path / "users").write_text("ann:secret\nbob:secret\ncy:secret\ncy@example.org:other\n")
    rights.write_text(f"ann write\nbob@{host} write\ncy read\ncy@example.org admin\n")
    (tmp_path / "memcached.conf").write_text(f"mech_list: plain\nsasldb_path: {tmp_path}/none\n")
    server = larder("-S", "--rights-file", rights, env={
        "SASL_CONF_PATH": str(tmp_path), "MEMCACHED_SASL_PWDB": str(tmp_path / "users")})
    for user, writes in [("ann", True), (f"ann@{host}", True), ("ann@example.org", False),
                         ("bob", True), ("cy", False)]:
        with log_in_binary(server, user) as wire:
            assert may_store(wire) == writes, user
    with server.connect() as wire:
        assert binary.ask_binary(wire, 0x21, b"PLAIN", value=b"\0cy@example.org\0secret").status
    message = ctl(server, "--user", "cy", "set", "k", "v", env={"LARDER_PASSWORD": "secret"},
                  status=2)
    assert "permission denied" in message


def test_larderctl_as_a_user_with_a_prefix(larder, flags):
    server = larder(*flags)
    login = {"LARDER_USER": "app-writer", "LARDER_PASSWORD": "secret"}
    ctl(server, "set", "app:k", "v", "--ttl", "9000d", env=login)
    assert b"size     1 bytes" in ctl(server, "inspect", "app:k", env=login)
    for words in ("set k v", "keys", "flush", "delete --prefix a"):
        assert "permission denied" in ctl(server, *words.split(), env=login, status=2)
    ctl(server, "delete", "--prefix", "app:", env=login)


@pytest.mark.parametrize("text", [
    "\ufeff# Rights\r\n\r\n  writer\tWRITE   a\\x20b  c: \r\n",
    "root read\rwriter write c: a\\x20b",
    "writer write :1:x {a}: /p App\\Models é c:1 c: c: a\\x20b\n"])
def test_the_file_as_people_save_it(larder, flags, rights, text):
    rights.write_bytes(text.encode())
    with log_in_binary(larder(*flags), "writer") as wire:
        stored = [key for key in (b"a b1", b"a", b"c:2", b"c", b"d")
                  if binary.ask_binary(wire, binary.SET, key, STORE).status == binary.OK]
    assert stored == [b"a b1", b"c:2"]


@pytest.mark.parametrize("text, cause", [
    (b"ann read\n\nbob:hunter2\n", "line 3: it is not of the form"),
    (b"ann read,write", "line 1: it is not of the form"),
    (b"ann read\nann write", "line 2: ann has an earlier line"),
    (b"ann read write", "write is a role"), (b"ann read a:*", r"If the * is meant, write \x2A"),
    *((b"ann read a: %s no b" % word, f"line 1: {word.decode()} is not a prefix")
      for word in b'# // -- ; - : /* //x ;x (x b:, b:;c "b:" ${B} {{b}} b:%'.split()),
    (b";ann read", "line 1: a user's name is"), (b"ann read " + b"a" * 251, "longer than any key"),
    ("ann\u00a0read".encode(), "line 1: it has U+00A0"), (b"ann read \xe9", "it is not UTF-8"),
    ("ann read".encode("utf-16"), "line 1: it has a control character")])
def test_a_mistake_in_the_file_is_named(flags, rights, text, cause):
    rights.write_bytes(text)
    message = refusal(*flags)
    assert cause in message and str(rights) in message and "hunter2" not in message


def test_it_needs_a_login_and_a_file(flags, rights):
    assert "needs -Y or -S" in refusal("--rights-file", rights)
    rights.unlink()
    assert "No such file" in refusal(*flags)
    assert "No such file" in refusal(*flags, "--check-config")
