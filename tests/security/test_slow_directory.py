"""Cyrus asks saslauthd, which the test plays, and which answers when the test says so."""
import contextlib
import socket
import struct
import tempfile

import pytest

from support.binary import NOOP, OK, ask_binary, packet, read_response

START_LOGIN, REFUSED, TEMPORARY_FAILURE = 0x21, 0x20, 0x86


class Directory:
    def __init__(self, folder, stack):
        self.stack = stack
        self.listener = stack.enter_context(
            socket.create_server(f"{folder}/mux", family=socket.AF_UNIX))
        self.listener.settimeout(30)
        with open(f"{folder}/memcached.conf", "w") as settings:
            settings.write("mech_list: plain\npwcheck_method: saslauthd\n"
                           f"saslauthd_path: {folder}/mux\n")
        self.env = {"SASL_CONF_PATH": folder}

    def begin_login(self, server, user):
        """The client's wire, and a function that gives the directory's verdict."""
        wire = self.stack.enter_context(server.connect())
        wire.send(packet(START_LOGIN, b"PLAIN", value=b"\0%s\0secret" % user))
        question = self.stack.enter_context(self.listener.accept()[0])
        assert user in question.recv(1000)
        return wire, lambda verdict: question.sendall(struct.pack(">H2s", 2, verdict))


@pytest.fixture
def directory():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        yield Directory(folder, stack)


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_a_slow_login_holds_up_nobody_else(larder, directory, build):
    server = larder("-S", "-t", 1, env=directory.env, build=build)
    slow, answer_slow = directory.begin_login(server, b"ann")
    slow.send(packet(NOOP))
    gone, answer_gone = directory.begin_login(server, b"cy")
    gone.close()
    wrong, answer_wrong = directory.begin_login(server, b"dee")
    quick, answer_quick = directory.begin_login(server, b"bob")
    answer_quick(b"OK")
    assert read_response(quick).status == OK and ask_binary(quick, NOOP).status == OK
    answer_wrong(b"NO")
    assert read_response(wrong).status == REFUSED
    answer_gone(b"OK")
    answer_slow(b"OK")
    assert [read_response(slow)[:2] for _ in range(2)] == [(START_LOGIN, OK), (NOOP, OK)]


def test_a_directory_that_never_answers_fails_the_login_and_not_the_stop(larder, directory):
    server = larder("-S", env=directory.env)
    wire, answer_late = directory.begin_login(server, b"ann")
    assert read_response(wire).status == TEMPORARY_FAILURE
    assert "giving up a login" in server.log()
    answer_late(b"OK")
    assert ask_binary(wire, NOOP).status == REFUSED
    directory.begin_login(server, b"bob")
    server.stop()
