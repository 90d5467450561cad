"""Starts a Larder with --http, and reads its pages."""
import http.client
import json
import re

from support.process import reserve_port, wait_until


class Monitored:
    def __init__(self, larder, *flags, **options):
        # Held even after a stop, or a page that polls might reach another test's server.
        self._holder = reserve_port()
        self.port = self._holder.getsockname()[1]
        self.server = larder("--http", f"127.0.0.1:{self.port}", *flags, **options)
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

    def whole_usage(self):
        """One look at the keys is cut short after a quarter of a second."""
        def report():
            status, text = self.fetch("/usage")
            return status == 200 and json.loads(text)["coverage"] == "all" and json.loads(text)

        return wait_until(report, "the last look")

    def metrics(self):
        """Each sample by its name and labels, as written."""
        status, text = self.fetch("/metrics")
        assert status == 200
        return {name: float(value) for name, value in re.findall(r"^(\w\S*) (\S+)$", text, re.M)}
