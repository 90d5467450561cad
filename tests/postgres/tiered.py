"""A server with a memory tier, and the promise that it makes."""
import time

from support.process import wait_until

STALE_MS = 100


class Tiered:
    def __init__(self, server):
        self.server = server
        self.wire = server.connect()

    def figure(self, name):
        return int(self.wire.stats()[name])

    def keep(self, key, value):
        """Reads until the answer comes from memory. Every answer must be `value`."""
        def is_a_hit():
            hits = self.figure("tier_hits")
            assert self.wire.get(key) == value
            return self.figure("tier_hits") > hits

        wait_until(is_a_hit, f"{key} to be served from memory")

    def must_see(self, key, value):
        """Call after a commit. However slow the machine, this much later the change must show."""
        time.sleep(STALE_MS / 1000)
        self.keep(key, value)

    def catch_up(self):
        """Returns once it has heard of all that is committed now."""
        time.sleep(STALE_MS / 1000)
        wait_until(lambda: self.figure("tier_current"), "a poll")
