import os
import pwd
import resource
import shlex
import signal
import socket
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.launch import launch
from support.process import Server, built, refusal, reserve_port, wait_until
from support.wire import Wire

BINARY_VERSION = b"\x80\x0b" + bytes(22)


def output_of(*flags):
    return subprocess.run([built("larder"), *flags], capture_output=True, text=True,
                          check=True).stdout


def has_ipv6():
    with socket.socket(socket.AF_INET6) as probe:
        return probe.connect_ex(("::1", 0)) != 99  # EADDRNOTAVAIL


def test_getopt_spellings_reach_the_settings(larder):
    settings = larder("-m32", "-I", "2m", "-MCFXA", "--threads=2", "--conn-limit", 77, "-R5",
                      "-b", "99\r", "-vv", "-D/", "-o", "idle_timeout=60, track_sizes", "-o",
                      "no_maxconns_fast", "-B", "ascii").stats("settings")
    assert settings.items() >= {
        "maxbytes": "33554432", "item_size_max": "2097152", "evictions": "off",
        "cas_enabled": "no", "flush_enabled": "no", "dump_enabled": "no",
        "shutdown_command": "yes", "num_threads": "2", "maxconns": "77", "reqs_per_event": "5",
        "tcp_backlog": "99", "verbosity": "2", "stat_key_prefix": "/", "detail_enabled": "yes",
        "idle_timeout": "60", "track_sizes": "yes", "maxconns_fast": "no",
        "binding_protocol": "ascii"}.items()


def test_tuning_is_accepted_with_one_line(larder):
    server = larder("-f", "1.1", "-n48", "-L", "-o", "modern,hashpower=20,slab_automove,"
                    "hash_algorithm=xxh3,hot_max_factor=0.3,no_lru_crawler")
    (line,) = [line for line in server.log().splitlines() if "no effect" in line]
    assert "-f, -n, -o modern, -o hashpower" in line


def test_every_flag_of_memcached_is_known(request):
    theirs = subprocess.run([request.config.getoption("--memcached"), "-h"], capture_output=True,
                            text=True).stdout.splitlines()
    letters = [line[:2] for line in theirs if line.startswith("-") and line[1] != "o"]
    names = [line.split()[1][:-1] for line in theirs
             if line.startswith("   - ") and line.split()[1].endswith(":")]
    assert len(letters) > 30 and len(names) > 20
    for flags in [[letter, "1"] for letter in letters] + [["-o", f"{name}=1"] for name in names]:
        done = subprocess.run([built("larder"), *flags, "-V"], capture_output=True, text=True)
        assert "unknown flag" not in done.stderr and "no such option" not in done.stderr, flags


@pytest.mark.parametrize("flags, cause", [
    ("-m 0", "-m: '0' is not a number from 1"), ("-m lots", "'lots' is not a number"),
    ("-p 70000", "-p: '70000'"), ("-t 0", "-t: '0'"), ("-I 1", "from 1k to 1024m"),
    ("-I 2048m", "from 1k to 1024m"), ("-I 40m", "more than half of the memory"),
    ("-a 999", "octal"), ("-B morse", "ascii, binary and auto"), ("-q", "unknown flag -q"),
    ("--quick", "unknown flag --quick"), ("-m", "-m needs a value"),
    ("-o nonsense", "nonsense: there is no such option"), ("-o hashpower=x", "not a number"),
    ("-o idle_timeout", "idle_timeout: it needs a value"), ("-l [::1", "lacks a closing ]"),
    ("-l 127.0.0.1:http", "'http' is not a number"), ("--http 127.0.0.1", "an address and a port"),
    ("-o proxy_config=x", "proxy"),
    ("-l proto[proxy]:127.0.0.1", "proxy"), ("-o drop_privileges", "system call filter"),
    ("-a 778", "octal"), ("-p tcp://127.0.0.1:1", "'tcp://127.0.0.1:1' is not a number"),
    ("-o ssl_min_version=1.2", "'1.2' is not a number from 0 to 3"), ("-c nan", "from 1 to"),
    ("-p 0", "nothing to listen on"), ("-E memory -e size=1", "unknown setting 'size'"),
])
def test_a_bad_flag_names_its_cause(flags, cause):
    assert cause in refusal(*flags.split())


# Each of these lines starts memcached: (flags, the settings that they mean, the warning if any).
LOOSE_LINES = [
    ("-m 128m -I 2M -c 99 -R 1K -b 4k", {"maxbytes": 128 << 20, "item_size_max": 2 << 20,
     "maxconns": 99, "reqs_per_event": 1024, "tcp_backlog": 4096}, None),
    ("-m 2g", {"maxbytes": 2 << 30}, None),
    ("-m 2.5GiB -I 1.5m", {"maxbytes": 5 << 29, "item_size_max": 3 << 19}, None),
    ("-m '+32 MB' -I 2097152b -t +2", {"maxbytes": 32 << 20, "item_size_max": 2 << 20}, None),
    ("-m 65536k -a 1770 -b -1", {"maxbytes": 64 << 20, "umask": 770}, None),
    ("-m 48.7 -t 2.0", {"maxbytes": 48 << 20, "num_threads": 2}, None),
    ("-m 512k", {"maxbytes": 512 << 20}, "-m: '512k' is too little; using 512 MiB"),
    ("-m 1073741824", {"maxbytes": 1 << 40}, "-m: using 1048576, the most"),
    ("-m -1", {"maxbytes": 1 << 40}, "-m: using 1048576, the most"),
    ("-m '32 -t 2'", {"maxbytes": 32 << 20, "num_threads": 4}, "-m: ignoring '-t 2'"),
    ("-m 32turtles", {"maxbytes": 32 << 20}, "-m: ignoring 'turtles'"),
    ("-t 2, -c '99 # clients' -a 750x", {"num_threads": 2, "maxconns": 99, "umask": 750},
     "-c: ignoring '# clients'"),
    ("-U off -b ''", {"udpport": 0, "tcp_backlog": 0}, "-U: 'off' is not a number"),
    ("-m '' -I 1 -m 32 -I 2m", {"maxbytes": 32 << 20, "item_size_max": 2 << 20}, "counts as 0"),
    ("-o 'ssl_min_version=3 -v'", {"ssl_min_version": "tlsv1.3"}, "ignoring all but the number"),
    ("-o idle_timeout=5m,no_modern", {"idle_timeout": 300, "maxconns_fast": "no"}, None),
    ("-o idle_timeout=-1,watcher_logbuf_size=0", {"idle_timeout": 0}, None),
    ("-f 1.25x -n 48b -o hashpower=20bits,resp_obj_mem_limit,temporary_ttl=", {}, None),
    ("--c 99 --verbose=2 --memory-l=32 --na=1", {"maxconns": 99, "verbosity": 2}, None),
    ("-l '' -P ''", {"inter": "127.0.0.1"}, "-l: ignoring an empty list"),
    ("-o ssl_key=,ssl_session_cache", {"ssl_enabled": "no"}, "nothing is encrypted"),
]


@pytest.mark.parametrize("line, meaning, warning", LOOSE_LINES, ids=[row[0] for row in LOOSE_LINES])
def test_a_loose_line_means_what_its_author_meant(larder, line, meaning, warning):
    server = larder(*shlex.split(line))
    settings = server.stats("settings")
    assert {name: settings[name] for name in meaning} == {
        name: str(value) for name, value in meaning.items()}
    assert warning in server.log() if warning else "warning: -" not in server.log()


def test_a_listeners_protocol_may_be_cut_short_or_unknown():
    with launch("-p", -1, "-l", "proto[bin]:127.0.0.1,proto[text]:127.0.0.1") as (process, ports):
        for port, reply in zip(ports["TCP INET"], [b"", b"MN\r\n"], strict=True):
            with Wire(("127.0.0.1", port)) as wire:
                wire.send("mn" + " " * 20 + "\r\n")
                assert wire.finish() == reply
    assert "ignoring proto[text]" in process.stderr.read()


def test_the_last_memory_file_counts(larder, tmp_path):
    for first, last in [("-e", "--memory-file"), ("--memory-file", "-e")]:
        server = larder(first, tmp_path / "first", last, tmp_path / "last")
        assert server.stats("settings")["memory_file"] == f"{tmp_path}/last"
        server.stop()


def test_a_port_file_or_a_mark_that_cannot_be_made_is_only_a_warning(larder, tmp_path):
    server = larder("-u", "nobody", "-o", "sock_cookie_id=7",
                    env={"MEMCACHED_PORT_FILENAME": f"{tmp_path}/absent/ports"})
    assert server.stats()["pid"] == str(server.pid)
    assert "cannot mark the socket" in server.log() and "absent/ports" in server.log()


@pytest.mark.parametrize("line", ["--enable-ssl --version", "-S -U 1 -h", "-V -h --quick", "--h"])
def test_a_question_is_answered_whatever_else_the_line_says(line):
    text = output_of(*line.split())
    assert text.startswith("larder ") and ("--port" in text) == ("v" not in line.lower())


def test_under_the_name_memcached_it_gives_memcacheds_version(tmp_path):
    program = tmp_path / "memcached"
    program.symlink_to(built("larder"))
    version, usage = (subprocess.check_output([program, flag], text=True) for flag in ("-V", "-h"))
    assert version == "memcached 1.6.45\n" and usage.startswith(version + "-p, --port")
    with Server(program) as server:
        assert "larder_version" in server.stats()


def test_help_omits_what_is_refused():
    text = output_of("-h")
    assert "--memory-limit" in text and "idle_timeout" in text
    assert "ext_path" in text and "proxy" not in text
    assert output_of("-V").startswith("larder ") and "MIT" in output_of("-i")


def test_a_port_in_use_is_named(larder):
    server = larder()
    assert f"{server.address}: Address already in use" in refusal("-p", server.port)


def test_the_default_is_loopback_without_udp():
    with launch("-p", -1) as (process, ports):
        assert set(ports) == ({"TCP INET", "TCP INET6"} if has_ipv6() else {"TCP INET"})
        for host, name in [("127.0.0.1", "TCP INET"), ("::1", "TCP INET6")][:len(ports)]:
            with Wire((host, ports[name][0])) as wire:
                assert wire.ask("version\r\n") == b"VERSION 1.6.45"
    log = process.stderr.read()
    assert "listening on tcp:127.0.0.1:" in log and "loopback only" in log
    assert ("running as root" in log) == (os.geteuid() == 0)


def test_each_listener_has_its_own_port_and_protocol(larder):
    with reserve_port() as first, reserve_port() as second:
        text, binary = first.getsockname(), second.getsockname()
        larder("-l", f"proto[ascii]:tag[a]:127.0.0.1:{text[1]},proto[binary]:127.0.0.1:{binary[1]}",
               "-l", "127.0.0.1").stats()
        with Wire(text) as wire:
            assert wire.ask(BINARY_VERSION + b"\r\n") == b"ERROR"
        with Wire(binary) as wire:
            wire.send(BINARY_VERSION + b"version\r\n")
            assert wire.finish()[24:] == b"1.6.45"


def test_a_unix_socket_replaces_the_network_and_a_dead_socket():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "socket")
        with socket.socket(socket.AF_UNIX) as dead:
            dead.bind(str(path))
        with launch("-s", path, "-a", "760") as (_, ports), Wire(path) as wire:
            assert ports == {} and stat.S_IMODE(path.stat().st_mode) == 0o760
            assert wire.set("k", "v") == b"STORED"
            assert "Address already in use" in refusal("-s", path)
        assert not path.exists()
        path.write_text("not a socket")
        assert "Address already in use" in refusal("-s", path)
        assert path.read_text() == "not a socket"


def test_debians_settings_start_a_daemon():
    user = pwd.getpwnam("nobody") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
    with tempfile.TemporaryDirectory() as folder, reserve_port() as holder:
        os.chmod(folder, 0o777)
        pid_file = Path(folder, "pid")
        flags = [built("larder"), "-d", "-m", "64", "-p", str(holder.getsockname()[1]), "-u",
                 user.pw_name, "-l", "127.0.0.1", "-P", pid_file]
        subprocess.run(flags, check=True, capture_output=True, timeout=30)
        pid = int(pid_file.read_text())
        try:
            with Wire(holder.getsockname()) as wire:
                assert wire.stats()["pid"] == str(pid)
            assert f"Uid:\t{user.pw_uid}\t{user.pw_uid}" in Path(f"/proc/{pid}/status").read_text()
            second = subprocess.run(flags, capture_output=True, text=True, timeout=30)
            assert second.returncode == 1 and "already in use" in second.stderr
        finally:
            os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the daemon to remove its pid file")


@pytest.mark.parametrize("spelling", ["-E ENGINE -e TEXT", "-eTEXT -EENGINE", "-E ENGINE -de TEXT",
                                      "--engine-config=TEXT --engine ENGINE -d"])
def test_an_engines_settings_do_not_stay_in_ps(tmp_path, spelling):
    words = [word.replace("ENGINE", "memory").replace("TEXT", f"file={tmp_path}/sesame")
             for word in spelling.split()]
    pid_file = tmp_path / "pid"
    with reserve_port() as holder:
        address = "%s:%d" % holder.getsockname()
        process = subprocess.Popen([built("larder"), "-l", address, *words, "-P", pid_file])
        wait_until(lambda: pid_file.exists() and pid_file.read_text(), "the pid file")
        pid = int(pid_file.read_text())
        try:
            shown = Path(f"/proc/{pid}/cmdline").read_text()
            assert "sesame" not in shown and address in shown and str(pid_file) in shown
            # The image's health check takes its flags from there.
            subprocess.run([*shown.split("\0"), "--check-health"], check=True)
        finally:
            os.kill(pid, signal.SIGTERM)
            process.wait()
    wait_until(lambda: (tmp_path / "sesame").exists(), "the snapshot")


def test_the_service_manager_hears_of_start_and_stop():
    with tempfile.TemporaryDirectory() as folder:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(f"{folder}/notify")
            manager.settimeout(30)
            with launch("-p", -1, env={"NOTIFY_SOCKET": f"{folder}/notify"}):
                assert manager.recv(100) == b"READY=1"
            assert manager.recv(100) == b"STOPPING=1"


def test_core_dumps_and_locked_memory(larder):
    hard = resource.getrlimit(resource.RLIMIT_CORE)[1]
    if hard == 0 and os.geteuid() != 0:
        assert "core file limit is 0" in refusal("-r")
        return
    server = larder("-r", "-k",
                    preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, hard)))
    server.stats()
    assert resource.prlimit(server.pid, resource.RLIMIT_CORE)[0] != 0
    assert (server.memory_mib("VmLck") > 0) != ("cannot lock memory" in server.log())
    assert server.memory_mib() < 32


def test_refusing_flags(larder):
    with larder("-C", "-F", "-X", "-W").connect() as wire:
        assert wire.set("k", "v") == b"STORED"
        wire.expect("gets k\r\ncas k 0 0 1 0\r\nw\r\n", "VALUE k 0 1 0\r\nv\r\nEND\r\nEXISTS\r\n")
        for command in ["flush_all", "stats cachedump 1 0", "stats detail dump", "watch",
                        "lru_crawler metadump all", "lru_crawler mgdump all"]:
            assert wire.ask(command + "\r\n").endswith(b" not allowed")
        assert wire.ask("shutdown\r\n") == b"SERVER_ERROR: shutdown not enabled"
        assert wire.get("k") == b"v"


def test_without_evictions_a_full_cache_refuses_and_loses_nothing(larder):
    with larder("-M", "-m", 2).connect() as wire:
        replies = [wire.set(f"k{number}", "x" * 1000) for number in range(2200)]
        stored = replies.count(b"STORED")
        assert stored > 1700
        assert set(replies[stored:]) == {b"SERVER_ERROR out of memory storing object"}
        assert all(wire.get(f"k{number}") for number in range(stored))
        assert wire.ask("delete k5\r\n") == b"DELETED"
        assert wire.set("k5", "y" * 1000) == b"STORED"


def test_idle_connections_are_closed_but_not_watchers(larder):
    server = larder("-o", "idle_timeout=1")
    with server.connect_with("watch mutations\r\n") as watcher, server.connect() as idle:
        assert watcher.line() == b"OK"
        assert idle.reader.read() == b""
        with server.connect_with("set k 0 0 1\r\nv\r\nstats\r\n") as wire:
            assert b"STAT idle_kicks 1" in wire.lines_until()
        assert b"key=k " in watcher.line()


def test_requests_are_logged_with_their_keys_escaped(larder):
    server = larder("-vv")
    with server.connect() as wire:
        assert wire.ask("mg YQpiG2M= b\r\n") == b"EN"
    assert "get a%0Ab%1Bc: not_found" in server.log()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_it_stops_cleanly_with_clients_in_every_state(larder, stop):
    server = larder(build="asan")
    with server.connect() as half, server.connect() as deaf, server.connect() as watcher:
        half.send("set k 0 0 500000\r\nabc")
        assert deaf.set("large", bytes(900_000)) == b"STORED"
        deaf.send("get large\r\n" * 100)
        assert watcher.ask("watch\r\n") == b"OK"
        server.stop(stop)
