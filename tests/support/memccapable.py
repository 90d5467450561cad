"""libmemcached's own suite for the text and binary protocols. It flushes the server."""
import subprocess

CHECKS = 54


def run_memccapable(server):
    done = subprocess.run(["memccapable", "-h", "127.0.0.1", "-p", str(server.port), "-t", "30"],
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=170)
    assert (done.returncode, done.stdout.count("[pass]")) == (0, CHECKS), done.stdout
