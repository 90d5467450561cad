import hmac
import signal
import socket
import struct
import subprocess

import pylibmc
import pytest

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


@pytest.mark.parametrize("saved, cause", [
    (USERS.decode().encode("utf-16"), "UTF-16"), (b"\n\n", "names no user"),
    (b"ann:x\r\nbob sesame\r\n", "line 2 is not of the form"), (b"ann:\n", "line 1"),
    (b"a:b\n" * 300_000, "larger than 1 MiB")], ids=["utf-16", "empty", "space", "bare", "huge"])
def test_a_bad_file_names_its_cause_and_no_password(users, saved, cause):
    users.write_bytes(saved)
    message = refusal("-Y", users)
    assert cause in message and "sesame" not in message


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


def test_sighup_reloads_the_file_unless_it_is_bad(larder, users):
    server = larder("-Y", users, build="tsan")
    users.write_text("nonsense")
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "keeping the old users" in server.log(), "the failed reload")
    assert logs_in(server, "bob a:b")
    users.write_text("cy:new")
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: logs_in(server, "cy new"), "the reload")
    assert not logs_in(server, "bob a:b")


def test_cyrus_sasl_with_its_own_database(larder, tmp_path):
    (tmp_path / "memcached.conf").write_text(
        f"mech_list: plain cram-md5 anonymous\nsasldb_path: {tmp_path}/sasldb\n")
    subprocess.run(["/usr/sbin/saslpasswd2", "-a", "memcached", "-c", "-p", "-f",
                    tmp_path / "sasldb", "ann"], input=b"secret", check=True)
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


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_file_in_a_code_page_works_with_a_warning(larder, users, with_pwdb, encoding):
    users.write_text("zoë:grüße", encoding)
    servers = [larder("-Y", users), larder("-S", env=with_pwdb)]
    assert logs_in(servers[0], "zoë grüße".encode(encoding))
    assert ["not UTF-8" in server.log() for server in servers] == [encoding != "utf-8"] * 2


def test_the_pwdb_is_read_for_each_login(larder, users, with_pwdb):
    users.unlink()
    server = larder("-S", env=with_pwdb)
    assert "No such file" in server.log() and not passes_sasl(server, "ann", "one")
    users.write_bytes(b"\xef\xbb\xbfann:one\r\n\r\nsesame\r\n bob : two \r\n")
    assert passes_sasl(server, "ann", "one") and passes_sasl(server, "bob", "two")
    assert server.log().count("line 3 is not of the form") == 1 and "sesame" not in server.log()
    users.write_text("ann:new")
    assert passes_sasl(server, "ann", "new") and not passes_sasl(server, "ann", "one")
    users.unlink()
    assert not passes_sasl(server, "ann", "new")


def test_a_pwdb_that_only_the_start_could_read_stays_in_use(larder, users, with_pwdb):
    server = larder("-S", "-u", "nobody", env=with_pwdb)
    users.chmod(0)
    assert passes_sasl(server, "bob", "a:b") and not passes_sasl(server, "bob", "wrong")
    assert "Permission denied; going on with 2 users" in server.log()
