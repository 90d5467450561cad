"""Starts and directs the engine of tests/tier."""
from support.process import built, wait_until


def engine_flags(build, config=""):
    return ["-E", built("test-engines/puppet.so", build), "-e", config]


class Puppet:
    def __init__(self, larder, config, *flags, build, **options):
        self.server = larder(*engine_flags(build, config), *flags, build=build, **options)
        self.wire = self.server.connect()

    def order(self, text):
        assert self.wire.stats(text) == {}

    def figure(self, name):
        return int(self.wire.stats("engine")[name])

    def wait_for(self, name, value):
        wait_until(lambda: self.figure(name) == value, f"{name} to be {value}")

    def hold(self, when, name, request):
        """A new connection, whose request is kept back "before" or "after" the engine runs it."""
        held = self.figure("held")
        self.order(f"hold {when} {name}")
        wire = self.server.connect()
        wire.send(request)
        self.wait_for("held", held + 1)
        return wire

    def release(self, name, wire, reply):
        self.order(f"release {name}")
        wire.expect("", reply)
        wire.close()

    def cached(self, key):
        """The key's value, which must come without a read of the engine."""
        reads = self.figure("reads")
        value = self.wire.get(key)
        assert self.figure("reads") == reads, f"{key} was not in the tier"
        return value
