"""A date that is wrong for a while destroys nothing, and a TTL lasts as long as it should."""
from support.disk import get_all, store_all
from support.process import Clock, wait_until

DAY_S = 86400
ITEMS = {f"key{number}": b"v" * 2000 for number in range(100)}


def purge_once(server, clock):
    """Has newer items expire, and waits for the purge that takes them."""
    store_all(server.connect(), {f"brief{number}": b"v" * 2000 for number in range(100)}, ttl=5)
    clock.advance(5)
    wait_until(lambda: int(server.stats()["reclaimed"]) >= 100, "a purge")


def boot_a_month_ahead(disk, clock):
    with disk.start("sync=never", clock=clock) as server:
        store_all(server.connect(), ITEMS, ttl=DAY_S)
    wrong = Clock(clock.date + 30 * DAY_S)
    server = disk.start("sync=never", clock=wrong)
    assert get_all(server.connect(), ITEMS) == {}
    purge_once(server, wrong)
    return server, wrong


def test_items_outlast_a_boot_with_the_date_a_month_ahead(disk, clock):
    server, wrong = boot_a_month_ahead(disk, clock)
    assert server.stats("engine")["leap_hold_left_s"] == "595"
    assert server.connect().ask("delete key0\r\n") == b"NOT_FOUND"
    wrong.step_date(-30 * DAY_S)
    assert list(get_all(server.connect(), ITEMS)) == list(ITEMS)[1:]
    assert server.connect().ask("mg key1 t\r\n") == b"HD t%d" % (DAY_S - 5)


def test_a_leap_that_stands_is_believed_after_the_hold(disk, clock):
    server, wrong = boot_a_month_ahead(disk, clock)
    wrong.advance(600)
    wait_until(lambda: server.stats()["reclaimed"] == "200", "the purge")


def test_a_step_of_the_date_keeps_a_ttl_and_moves_a_date_even_after_a_crash(disk, clock):
    server = disk.start(clock=clock)
    wire = server.connect()
    assert wire.set("ttl", "v", ttl=1000) == b"STORED"
    assert wire.set("date", "v", ttl=clock.date + 5000) == b"STORED"
    clock.step_date(3000)
    wire.expect("mg ttl t\r\nmg date t\r\n", "HD t1000\r\nHD t2000\r\n")
    server.kill()
    disk.start(clock=clock.after_reboot()).connect().expect("mg ttl t\r\nmg date t\r\n",
                                                            "HD t1000\r\nHD t2000\r\n")
