"""A negative TTL that a client has put in an unsigned 32-bit number, and the dates around those."""
import pytest

WRAP = 2**32
FIRST_NEGATIVE = WRAP - 2**27
STORE = "set k 0 0 1\r\n1\r\n"

# Each leaves the key k with the TTL.
COMMANDS = [
    "set k 0 {} 1\r\n1", "add k 0 {} 1\r\n1", STORE + "replace k 0 {} 1\r\n1",
    "ms k 1 E7\r\n1\r\ncas k 0 {} 1 7\r\n1", STORE + "touch k {}", STORE + "gat {} k",
    STORE + "gats {} k", "ms k 1 T{}\r\n1", "ms k 1 MA N{}\r\n1", STORE + "mg k T{} t",
    "mg k N{} t", STORE + "md k I T{}", STORE + "ma k T{} t", "ma k N{} t"]


def outcome(wire, command):
    """The replies to the command, and to a look at what it has left."""
    wire.send(f"delete k noreply\r\n{command}\r\nmg k t\r\nmn\r\n")
    return [line for line in wire.lines_until(b"MN") if not line.startswith(b"VALUE")]


def test_every_command_reads_it_as_negative(larder, clock):
    with larder(clock=clock).connect() as wire:
        for command in COMMANDS:
            negative = outcome(wire, command.format(-1))
            assert negative[-1] == b"EN", command
            for ttl in [WRAP - 1, WRAP - 86400, FIRST_NEGATIVE]:
                assert outcome(wire, command.format(ttl)) == negative, (command, ttl)


@pytest.mark.parametrize("date", [2**31, FIRST_NEGATIVE - 1, WRAP, WRAP + 1, 2**40])
def test_every_command_keeps_a_real_date(larder, clock, date):
    with larder(clock=clock).connect() as wire:
        for command in COMMANDS:
            left = outcome(wire, command.format(date))[-1]
            assert left.split()[:2] == [b"HD", b"t%d" % (min(date, WRAP - 1) - clock.now)], command


def test_as_a_delay_it_flushes_at_once(larder):
    with larder().connect() as wire:
        assert outcome(wire, f"{STORE}flush_all {WRAP}")[-1] == b"HD t-1"
        assert outcome(wire, f"{STORE}flush_all {WRAP - 1}")[-1] == b"EN"


def test_as_a_recache_time_it_wins_nothing(larder, clock):
    with larder(clock=clock).connect() as wire:
        assert outcome(wire, f"ms k 1 T9\r\n1\r\nmg k R{WRAP - 1}") == [b"HD", b"HD", b"HD t9"]
