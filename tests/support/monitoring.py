"""Starts a Larder with --http, and reads its pages."""
import http.client
import re

from support.process import reserve_port, wait_until


class Monitored:
    def __init__(self, larder, *flags, **options):
        with reserve_port() as holder:
            self.port = holder.getsockname()[1]
            self.server = larder("--http", f"127.0.0.1:{self.port}", *flags, **options)
            wait_until(lambda: "monitoring on" in self.server.log(), "the HTTP listener")
        self.url = f"http://127.0.0.1:{self.port}/"

    def fetch(self, path, method="GET"):
        """The status and the body."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request(method, path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def metrics(self):
        """Each sample by its name and labels, as written."""
        status, text = self.fetch("/metrics")
        assert status == 200
        return {name: float(value) for name, value in re.findall(r"^(\w\S*) (\S+)$", text, re.M)}
