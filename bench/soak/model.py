"""What a cache may answer: it may forget an item, but never change, revive or outlive one."""
import math
from dataclasses import dataclass

from bench.harness import BenchError

# Servers count time in whole seconds.
CLOCK_STEP_S = 1


@dataclass(frozen=True)
class Request:
    verb: str  # get, set, add, append, touch or delete
    key: bytes
    value: bytes = b""
    flags: int = 0
    ttl: int = 0


@dataclass(frozen=True)
class Reply:
    succeeded: bool
    value: bytes = b""
    flags: int = 0


@dataclass
class Item:
    value: bytes
    flags: int
    gone_by: float


class Model:
    """The items under keys that only one client uses."""

    def __init__(self) -> None:
        self.items: dict[bytes, Item] = {}
        self.values_checked = 0
        self.values_forgotten = 0

    def check(self, request: Request, reply: Reply, sent_at: float, answered_at: float) -> None:
        """Raises BenchError if the reply is wrong, and otherwise applies the request."""
        verb, key = request.verb, request.key
        if key in self.items and self.items[key].gone_by < sent_at:
            del self.items[key]
        if verb == "set":
            if not reply.succeeded:
                raise BenchError(f"set {key!r} was refused")
        elif reply.succeeded == (verb == "add"):
            # The server has no such item.
            if self.items.pop(key, None) and verb == "get":
                self.values_forgotten += 1
        elif key not in self.items:
            raise BenchError(f"{verb} {key!r} found an item that should not exist")
        if reply.succeeded:
            self._apply(request, reply, answered_at)

    def _apply(self, request: Request, reply: Reply, answered_at: float) -> None:
        gone_by = answered_at + request.ttl + CLOCK_STEP_S if request.ttl else math.inf
        if request.verb in ("set", "add"):
            self.items[request.key] = Item(request.value, request.flags, gone_by)
            return
        item = self.items[request.key]
        if request.verb == "append":
            item.value += request.value
        elif request.verb == "touch":
            item.gone_by = gone_by
        elif request.verb == "delete":
            del self.items[request.key]
        elif (reply.value, reply.flags) == (item.value, item.flags):
            self.values_checked += 1
        else:
            raise BenchError(f"wrong value for {request.key!r}: {describe(reply)}, "
                             f"instead of {describe(item)}")


def describe(holder: Reply | Item) -> str:
    return f"{len(holder.value)} bytes from {holder.value[:16]!r} with flags {holder.flags}"
