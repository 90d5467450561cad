"""A network between Larder and the database that a test can cut."""
import contextlib
import select
import socket
import threading

from support.process import reserve_port


class Relay:
    """Passes connections on to the database, and falls silent just before it would send `last`."""

    def __init__(self, database):
        self.listener = reserve_port()
        self.listener.listen()
        self.target = "127.0.0.1", database.port
        self.address = f"127.0.0.1:{self.listener.getsockname()[1]}"
        self.url = database.url.replace(database.address, self.address)
        self.peers = {}
        self.last = None
        self.edit = lambda data: data
        self.is_cut = threading.Event()
        self.is_whole = threading.Event()
        self.is_whole.set()
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    @contextlib.contextmanager
    def partition(self):
        """Nothing passes, and no connection is closed. What was sent arrives afterwards."""
        self.is_whole.clear()
        try:
            yield
        finally:
            self.is_whole.set()

    def run(self):
        while not self.is_cut.is_set():
            for end in select.select([self.listener, *self.peers], [], [], 0.05)[0]:
                self.is_whole.wait()
                if end is self.listener:
                    self.accept()
                elif end in self.peers:
                    self.pass_on(end)

    def accept(self):
        near = self.listener.accept()[0]
        try:
            far = socket.create_connection(self.target)
        except ConnectionError:
            return near.close()
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.peers.update({near: far, far: near})

    def pass_on(self, end):
        with contextlib.suppress(ConnectionError):
            if data := end.recv(1 << 20):
                if self.last and self.last in data:
                    data = data[:data.index(self.last)]
                    self.is_cut.set()
                return self.peers[end].sendall(self.edit(data))
        other = self.peers.pop(end)
        self.peers.pop(other).close()
        other.close()

    def close(self):
        self.is_cut.set()
        self.thread.join()
        for end in (self.listener, *self.peers):
            end.close()
