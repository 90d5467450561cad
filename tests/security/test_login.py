import contextlib
import hmac
import itertools
import signal
import socket
import struct
import subprocess
import time

import pylibmc
import pytest

from support import fault
from support.binary import STAT, packet, read_response
from support.process import refusal, wait_until

USERS = b"ann:open sesame\nbob:a:b\n"
UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated"
GET, LIST, START, STEP, VERSION = 0x00, 0x20, 0x21, 0x22, 0x0b
REFUSED, CONTINUE = 0x20, 0x21


@pytest.fixture
def users(tmp_path):
    path = tmp_path / "users"
    path.write_bytes(USERS)
    return path


def logs_in(server, token):
    with server.connect() as wire:
        return wire.set("auth", token) == b"STORED" and wire.ask("mn\r\n") == b"MN"


def ask(wire, opcode, key=b"", value=b""):
    wire.send(struct.pack(">BBHxxxxI12x", 0x80, opcode, len(key), len(key + value)) + key + value)
    status, body_bytes = struct.unpack(">6xHI12x", wire.read(24))
    return status, wire.read(body_bytes)


def test_text_and_meta_are_served_only_after_login(larder, users):
    with larder("-Y", users, "-A", build="asan").connect() as wire:
        for request in ["get a b c", "mg a v", "ms a 1\r\nx", "add a 0 0 1\r\nx", "stats", "watch",
                        "version", "flush_all noreply", "shutdown", "lru_crawler metadump all", ""]:
            assert wire.ask(request + "\r\n") == UNAUTHENTICATED, request
        assert wire.set("a", "ann") == b"CLIENT_ERROR bad authentication token format"
        for wrong in ["ann open", "ann open sesame!", "ann ", "bob open sesame", "bob:a b", " "]:
            assert wire.set("a", wrong) == b"CLIENT_ERROR authentication failure"
        wire.expect("set a 0 0 15\r\nann open sesame\r\nget a\r\nms a 1\r\nx\r\n",
                    "STORED\r\nEND\r\nHD\r\n")
        assert wire.set("large", bytes(500_000)) == b"STORED"
        assert wire.stats().items() >= {"auth_cmds": "7", "auth_errors": "6"}.items()


@pytest.mark.parametrize("sent", [
    b"set a 0 0 1000000\r\n", b"get " + b"k " * 20_000,
    struct.pack(">BBHxxxxI12x", 0x80, START, 5, 1_000_000) + b"PLAIN"], ids=["set", "get", "sasl"])
def test_a_large_request_before_login_ends_the_connection(larder, users, sent):
    with larder("-Y", users, build="asan").connect() as wire:
        wire.send(sent)
        assert wire.reader.read().startswith((b"CLIENT_ERROR", b"\x81\x21\0\0\0\0\0\x20"))


def test_binary_clients_use_the_same_file(larder, users):
    server = larder("-Y", users, build="asan")
    with server.connect() as wire:
        assert ask(wire, VERSION) == (0, b"1.6.45") and ask(wire, LIST) == (0, b"PLAIN")
        assert ask(wire, STEP, b"PLAIN", b"\0bob\0a:b")[0] == REFUSED
        for token in [b"\0bob\0wrong", b"bob\0a:b", b"bob", b"\0\0"]:
            assert ask(wire, START, b"PLAIN", token)[0] == REFUSED
        assert ask(wire, GET, b"k")[0] == REFUSED and wire.reader.read() == b""
    client = pylibmc.Client([server.address], binary=True, username="bob", password="a:b")
    assert client.set("k", "v") and client.get("k") == "v"


@pytest.mark.parametrize("saved", [
    b"\xef\xbb\xbf" + USERS, USERS.replace(b"\n", b"\r\n"), USERS.replace(b"\n", b"\r"),
    USERS.rstrip(), b"\n# staff\n\t ann : open sesame \n\nbob:a:b\t\n\n"])
def test_the_file_reads_the_same_however_it_was_saved(larder, users, saved):
    users.write_bytes(saved)
    server = larder("-Y", users)
    assert logs_in(server, "ann open sesame") and logs_in(server, "bob a:b")


def test_any_password_can_be_written(larder, users):
    plain = ["p@ss#w0rd;//", "$2y$10$abc", "$ecret", "%x", '"x', "a\\b", "grüße €", "{x}y", "x'"]
    escaped = {r'\x22s3cret"': '"s3cret"', r"\x24{X}": "${X}", r"a\x20#\x20b\x20": "a # b ",
               r"\xFC\x5Cx41": "\udcfc\\x41"}
    lines = [f"app:{text}" for text in [*plain, *escaped]]
    users.write_text("\n".join([*lines, r"\x3Bold:pw"]), "utf-8")
    server = larder("-Y", users)
    for password in [*plain, *escaped.values()]:
        assert logs_in(server, f"app {password}".encode(errors="surrogateescape")), password
    assert logs_in(server, ";old pw") and "warning: the auth" not in server.log()


def test_a_bad_file_names_its_line_and_cause_and_no_password(users):
    for cause, lines in {
            "it is not of the form": ["bob sesame"],
            "the password is empty": ["bob:"],
            "a user's name is": [":sesame", ";bob:sesame", "//bob:sesame", "REM bob:sesame",
                                 "- bob:sesame", '"bob:sesame"', "${USER}:sesame", "U=bob:sesame"],
            "a comment needs": ["bob:sesame # web", "bob:sesame // web", "bob:sesame ;web",
                                "bob:sesame (web)", "bob:sesame  web", "bob:sesame\tweb",
                                "bob:sesame# web", "bob:sesame; web", "bob:sesame// web"],
            "a password takes no": ['bob:"sesame"', "bob:'sesame'", "bob:${sesame}", "bob:$PASS_1",
                                    "bob:$(cat sesame)", "bob:{{ sesame }}", "bob:%sesame%",
                                    "bob:<sesame>"],
            "it has U+": ["bob:sesame\u00a0", "bob:\u201csesame\u201d", "bob\u200b:sesame"],
            "it is not UTF-8": ["bob:sesame\udcfc"],
            "it has a control character": ["bob:sesame\x1b", "# \0"]}.items():
        for line in lines:
            users.write_bytes(f"ann:x\r\n\r\n{line}\r\n".encode(errors="surrogateescape"))
            message = refusal("-Y", users)
            assert f"line 3: {cause}" in message and "sesame" not in message, line
    for saved, cause in [(USERS.decode().encode("utf-16"), "line 1: it has a control character"),
                         (b"a:b\n" * 300_000, "over 1 MiB")]:
        users.write_bytes(saved)
        assert cause in refusal("-Y", users)


def test_flags_that_would_leave_a_way_round(users):
    assert "No such file" in refusal("-Y", f"{users}.absent")
    assert "has no login" in refusal("-Y", users, "-U", -1)
    assert "has no login" in refusal("-S", "-U", -1)
    assert "for the binary protocol" in refusal("-S", "-B", "ascii")


def test_an_empty_file_admits_nobody_until_it_is_filled(larder, users):
    users.write_text("")
    server = larder("-Y", users)
    assert "nobody can log in" in server.log() and not logs_in(server, " ")
    users.write_bytes(USERS)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: logs_in(server, "bob a:b"), "the reload")


def test_the_file_wins_over_sasl(larder, users):
    server = larder("-S", "-Y", users)
    assert "ignoring -S" in server.log()
    assert logs_in(server, "bob a:b") and not logs_in(server, "bob wrong")


def log_in(server, token):
    wire = server.connect()
    assert wire.set("auth", token) == b"STORED"
    return wire


def reload(server, users, text, outcome="reloaded the users"):
    before = server.log().count(outcome)
    users.write_text(text)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: server.log().count(outcome) > before, outcome)


def await_close(wire):
    with wire, contextlib.suppress(ConnectionResetError):
        wire.reader.read()


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_a_withdrawn_login_loses_its_connections_whatever_they_do(larder, users, build):
    server = larder("-Y", users, build=build)
    with log_in(server, "ann open sesame") as ann:
        idle, watcher, stuck, uploader = (log_in(server, "bob a:b") for _ in range(4))
        binary = server.connect()
        assert ask(binary, START, b"PLAIN", b"\0bob\0a:b")[0] == 0
        assert watcher.ask("watch\r\n") == b"OK" and ann.set("large", bytes(1_000_000)) == b"STORED"
        assert stuck.ask("get large\r\n" * 100 + "delete large noreply\r\n").startswith(b"VALUE")
        uploader.send("set large 0 0 900000\r\nx")
        reload(server, users, "ann:open sesame\nann:the next\nbob:changed\n")
        wait_until(lambda: ann.stats()["curr_connections"] == "1", "the closes")
        for wire in idle, watcher, stuck, uploader, binary:
            await_close(wire)
        assert ann.stats()["revoked_connections"] == "5" and len(ann.get("large")) == 1_000_000
        assert "closed the connections of bob" in server.log() and logs_in(server, "bob changed")
        reload(server, users, "#ann:open sesame\n")
        await_close(ann)
    assert "nobody can log in" in server.log() and not logs_in(server, "ann open sesame")


def test_a_withdrawn_login_waits_for_what_is_with_the_engine(larder, users):
    server = larder("-Y", users, *fault.engine_flags("asan"), build="asan")
    with log_in(server, "ann open sesame") as ann:
        bob = log_in(server, "bob a:b")
        bob.send("get stall\r\nverbosity 0 noreply\r\nset late 0 0 1 noreply\r\nx\r\n")
        wait_until(lambda: ann.stats("engine")["stalled"] == "1", "the stall")
        reload(server, users, "ann:open sesame\n")
        await_close(bob)
        assert ann.stats("release stall") == {}
        wait_until(lambda: ann.stats()["curr_connections"] == "1", "the close")
        assert ann.get("late") is None


def test_a_bad_file_adds_nobody_and_still_removes(larder, users):
    server = larder("-Y", users, build="tsan")
    with log_in(server, "ann open sesame") as ann:
        bob = log_in(server, "bob a:b")
        reload(server, users, "nonsense", "keeping the old users")
        assert bob.ask("mn\r\n") == b"MN"
        reload(server, users, "ann:open sesame # web\n;bob:a:b\ncy:new", "keeping the old users")
        await_close(bob)
        assert not logs_in(server, "bob a:b") and not logs_in(server, "cy new")
        wait_until(lambda: ann.stats()["refused_reloads"] == "1", "the gauge")
        reload(server, users, "ann:open sesame\ncy:new")
        assert logs_in(server, "cy new")
        wait_until(lambda: ann.stats()["refused_reloads"] == "0", "the gauge")


def test_a_connection_gets_few_tries_and_the_log_has_no_password(larder, users):
    server = larder("-Y", users, build="asan")
    with server.connect() as wire:
        wire.send("".join(f"set a 0 0 {len(token)}\r\n{token}\r\n"
                          for token in ["ann hunter2", "bob hunter2"] * 20))
        assert wire.finish() == b"CLIENT_ERROR authentication failure\r\n" * 8
    with log_in(server, "bob a:b") as wire:
        assert wire.stats()["auth_errors"] == "8" and wire.ask("verbosity 1\r\n") == b"OK"
    assert server.log().count("refused a login") == 1 and "of ann from 127.0.0.1:" in server.log()
    assert not logs_in(server, "hunter2 ann")
    assert "an unknown user" in server.log() and "hunter2" not in server.log()


@pytest.mark.parametrize("flag", ["-Y", "-S"])
def test_new_connections_do_not_speed_up_guessing(larder, users, with_pwdb, flag):
    server = larder(flag, *[users] * (flag == "-Y"), "-t", 1, build="tsan", env=with_pwdb)
    with server.connect() as wire:
        assert ask(wire, START, b"PLAIN", b"\0ann\0open sesame")[0] == 0
        # These do not wait for their answers.
        for number in range(100):
            with server.connect() as guesser:
                guesser.send(packet(START, b"PLAIN", value=b"\0bob\0%d" % number))
        wait_until(lambda: stats_of(wire)[b"auth_errors"] == b"100", "the refusals")
    start = time.monotonic()
    assert passes_sasl(server, "bob", "a:b") and time.monotonic() - start > 0.45
    assert passes_sasl(server, "ann", "open sesame")


def stats_of(wire):
    wire.send(packet(STAT))
    return {reply.key: reply.value
            for reply in itertools.takewhile(lambda reply: reply.key,
                                             iter(lambda: read_response(wire), None))}


def test_cyrus_sasl_with_its_own_database(larder, tmp_path):
    (tmp_path / "memcached.conf").write_text(
        f"mech_list: plain cram-md5 anonymous\nsasldb_path: {tmp_path}/sasldb\n")

    def saslpasswd(action, user, password=b"secret"):
        subprocess.run(["/usr/sbin/saslpasswd2", "-a", "memcached", action, "-p", "-f",
                        tmp_path / "sasldb", user], input=password, check=True)

    for user in "ann", "bob", "cy":
        saslpasswd("-c", user)
    server = larder("-S", env={"SASL_CONF_PATH": str(tmp_path)})
    with server.connect() as wire:
        assert sorted(ask(wire, LIST)[1].split()) == [b"CRAM-MD5", b"PLAIN"]
        assert ask(wire, START, b"ANONYMOUS", b"guest")[0] == REFUSED
        assert ask(wire, START, b"PLAIN", b"\0ann\0wrong")[0] == REFUSED
        status, challenge = ask(wire, START, b"CRAM-MD5")
        answer = b"ann " + hmac.new(b"secret", challenge, "md5").hexdigest().encode()
        assert status == CONTINUE and ask(wire, STEP, b"CRAM-MD5", answer)[0] == 0
        assert ask(wire, GET, b"k") == (1, b"Not found")
    with server.connect() as wire:
        wire.send("get k\r\n")
        assert b"END" not in wire.finish()
    client = pylibmc.Client([server.address], binary=True, username="ann", password="secret")
    assert client.set("k", "v")
    ann, bob, cy = wires = [server.connect() for _ in range(3)]
    for wire, user in zip(wires, [b"ann", b"bob", b"cy"]):
        assert ask(wire, START, b"PLAIN", b"\0%s\0secret" % user)[0] == 0
    saslpasswd("-d", "bob")
    saslpasswd("-c", "cy", b"changed")
    await_close(bob)
    await_close(cy)
    with ann:
        assert stats_of(ann)[b"revoked_connections"] == b"2"


@pytest.fixture
def with_pwdb(users, tmp_path):
    (tmp_path / "memcached.conf").write_text(f"mech_list: plain\nsasldb_path: {tmp_path}/none\n")
    return {"SASL_CONF_PATH": f"{tmp_path}/memcached.conf", "MEMCACHED_SASL_PWDB": str(users)}


def passes_sasl(server, user, password):
    with server.connect() as wire:
        return ask(wire, START, b"PLAIN", f"\0{user}\0{password}".encode())[0] == 0


def test_a_pwdb_entry_may_have_a_realm(larder, users, with_pwdb):
    host = socket.gethostname()
    users.write_text(f"zulip@{host}:one\nzulip@example.org:two\nbob:a:b\n")
    server = larder("-S", env=with_pwdb)
    with server.connect() as wire:
        assert ask(wire, LIST) == (0, b"PLAIN")
    for login in [("zulip", "one"), (f"zulip@{host}", "one"), ("zulip@example.org", "two"),
                  ("bob", "a:b"), (f"bob@{host}", "a:b")]:
        assert passes_sasl(server, *login), login
    for login in [("zulip", "two"), ("zulip@example.org", "one"), ("bob", "a"), ("ann", "one")]:
        assert not passes_sasl(server, *login), login
    client = pylibmc.Client([server.address], binary=True, username="zulip", password="one")
    assert client.set("k", "v")


def test_the_pwdb_is_read_for_each_login(larder, users, with_pwdb):
    users.unlink()
    server = larder("-S", env=with_pwdb)
    assert "No such file" in server.log() and not passes_sasl(server, "ann", "one")
    users.write_bytes(b"\xef\xbb\xbfann:one\r\n\r\nsesame\r\n bob : two \r\n")
    assert passes_sasl(server, "ann", "one") and passes_sasl(server, "bob", "two")
    assert server.log().count("line 3: it is not of the form") == 1 and "sesame" not in server.log()
    wire = server.connect()
    assert ask(wire, START, b"PLAIN", b"\0ann\0one")[0] == 0
    users.write_text("ann:new")
    server.process.send_signal(signal.SIGHUP)
    await_close(wire)
    assert passes_sasl(server, "ann", "new") and not passes_sasl(server, "ann", "one")
    users.unlink()
    assert not passes_sasl(server, "ann", "new")


def test_a_pwdb_that_only_the_start_could_read_stays_in_use(larder, users, with_pwdb):
    server = larder("-S", "-u", "nobody", env=with_pwdb)
    users.chmod(0)
    assert passes_sasl(server, "bob", "a:b") and not passes_sasl(server, "bob", "wrong")
    assert "Permission denied; going on with 2 users" in server.log()
