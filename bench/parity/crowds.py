"""Many clients at once, at their own pace, while the application goes on as a bystander."""
import random
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from bench import loads
from bench.parity.application import Application, matches
from bench.parity.case import Crowd
from bench.parity.verdict import Tally
from bench.wire import BadReply

FIRST_KEY = 10**15
BATCH = 10


def all_at_once(clients: Sequence[Callable[[Tally], None]], tally: Tally) -> None:
    """Each has a thread, as a server may serve them in any order."""
    def run(client: Callable[[Tally], None]) -> Tally:
        own = Tally()
        try:
            client(own)
        except (BadReply, OSError):
            own.errors += 1
        return own

    with ThreadPoolExecutor(len(clients)) as pool:
        for own in pool.map(run, clients):
            tally.add(own)


def start_reader(application: Application, numbers: Sequence[int],
                 counts_misses: bool) -> Callable[[Tally], None]:
    """Asks now, and returns the function that reads the replies."""
    connection, keys = application.connect(), application.keys(numbers)
    when_asked = [application.stored.get(number) for number in numbers]
    connection.shrink_window()
    connection.socket.sendall(connection.get(keys))

    def finish(tally: Tally) -> None:
        tally.reads += len(keys) * counts_misses
        for number, old, value in zip(numbers, when_asked, connection.read_values(keys),
                                      strict=True):
            if value is None:
                tally.misses += counts_misses
            elif not matches(value, old) and not matches(value, application.stored.get(number)):
                tally.wrong += 1
    return finish


def start_readers(application: Application, crowd: Crowd, tally: Tally,
                  counts_misses: bool) -> list[Callable[[Tally], None]]:
    numbers, rng = range(FIRST_KEY, FIRST_KEY + crowd.keys), random.Random(0)
    application.play(loads.each("set", numbers, BATCH), crowd.sizes, tally)
    return [start_reader(application, rng.choices(numbers, k=crowd.depth), counts_misses)
            for _ in range(crowd.clients)]


def read(application: Application, crowd: Crowd, tally: Tally) -> None:
    readers = start_readers(application, crowd, tally, counts_misses=True)
    if crowd.pause_s:
        time.sleep(crowd.pause_s)
        # A reply that is under way must not change with its item.
        numbers = range(FIRST_KEY, FIRST_KEY + crowd.keys, 2)
        application.play(loads.once_popular(numbers, BATCH), crowd.sizes, tally)
    all_at_once(readers, tally)


def send(application: Application, crowd: Crowd, tally: Tally) -> None:
    def sender(numbers: range) -> Callable[[Tally], None]:
        connection, values = application.connect(), application.new_values(numbers, crowd.sizes)
        request = memoryview(application.encode(connection, "set", numbers, values))
        # An odd share, so that the pause falls inside a value.
        cut = len(request) * 4 // 7

        def run(own: Tally) -> None:
            connection.socket.sendall(request[:cut])
            time.sleep(max(0, resume_at - time.monotonic()))
            connection.socket.sendall(request[cut:])
            application.record("set", numbers, values,
                               [connection.read_status() for _ in numbers], own)
        return run

    numbers = range(FIRST_KEY, FIRST_KEY + crowd.clients * crowd.depth)
    senders = [sender(numbers[client::crowd.clients]) for client in range(crowd.clients)]
    resume_at = time.monotonic() + crowd.pause_s
    bystander = range(FIRST_KEY - min(crowd.keys, BATCH), FIRST_KEY)
    with ThreadPoolExecutor(1) as background:
        sent = Tally()
        sending = background.submit(all_at_once, senders, sent)
        if crowd.pause_s:
            time.sleep(crowd.pause_s / 2)
            application.play(loads.once_popular(bystander, 1), crowd.sizes, tally)
        sending.result()
    tally.add(sent)
    application.play(loads.each("get", numbers, BATCH), crowd.sizes, tally)
