"""delete_prefix, and listings by prefix."""
from support import prefixes


def test_a_prefix_is_plain_bytes(serve):
    server = serve()
    with server.connect() as wire, server.connect() as binary_wire:
        prefixes.check_prefixes_are_plain_bytes(wire, binary_wire)


def test_many_keys_go_and_their_neighbours_stay(serve):
    with serve().connect() as wire:
        prefixes.check_many_keys_go_and_their_neighbours_stay(wire, 1500)
