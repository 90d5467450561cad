"""A command of any protocol, and its bytes.

Every command is described in the meta protocol's terms: `gat 9 k` is a "get" with the options v and
T9, and a binary add is a "store" with ME. Options keep their order, which matters in meta."""
import base64
import struct
from dataclasses import dataclass, field

from support import binary

STORE_WORDS = {"S": b"set", "E": b"add", "R": b"replace", "A": b"append", "P": b"prepend"}
META_WORDS = {"get": b"mg", "store": b"ms", "delete": b"md", "count": b"ma"}
# Each pair is the plain opcode and the quiet one.
STORE_OPCODES = {"S": (binary.SET, binary.SETQ), "E": (binary.ADD, binary.ADDQ),
                 "R": (binary.REPLACE, binary.REPLACEQ), "A": (binary.APPEND, binary.APPENDQ),
                 "P": (binary.PREPEND, binary.PREPENDQ)}
GET_OPCODES = {"v": (binary.GET, binary.GETQ), "kv": (binary.GETK, binary.GETKQ),
               "Tv": (binary.GAT, binary.GATQ), "Tkv": (binary.GATK, binary.GATKQ),
               "T": (binary.TOUCH, binary.TOUCH)}


@dataclass
class Command:
    protocol: str  # text, meta or binary
    verb: str  # get, store, delete, count or flush
    keys: list  # one, except in a text get and a flush
    options: dict = field(default_factory=dict)  # letter -> argument, or None if it takes none
    value: bytes = b""

    @property
    def mode(self):
        return self.options.get("M", "S" if self.verb == "store" else "I")

    @property
    def decrements(self):
        return self.mode in "D-"

    @property
    def key_word(self):
        return base64.b64encode(self.keys[0]) if "b" in self.options else self.keys[0]

    @property
    def opcode(self):
        if self.verb == "get":
            pair = GET_OPCODES["".join(letter for letter in "Tkv" if letter in self.options)]
        elif self.verb == "store":
            pair = STORE_OPCODES[self.mode]
        elif self.verb == "count" and self.decrements:
            pair = binary.DECREMENT, binary.DECREMENTQ
        else:
            pair = {"count": (binary.INCREMENT, binary.INCREMENTQ),
                    "delete": (binary.DELETE, binary.DELETEQ),
                    "flush": (binary.FLUSH, binary.FLUSHQ)}[self.verb]
        return pair["q" in self.options]

    def encode(self):
        return {"text": _text, "meta": _meta, "binary": _binary}[self.protocol](self)

    def __str__(self):
        if self.protocol == "binary":
            head = f"binary {self.verb} {abridged(b''.join(self.keys), 20)} {self.options}"
        else:
            head = abridged(self.encode().partition(b"\r\n")[0])
        return f"{head} {abridged(self.value, 24)}" if self.verb == "store" else head


def abridged(data, limit=400):
    return repr(data) if len(data) <= limit else f"{data[:limit]!r}... ({len(data)} bytes)"


def _text(command):
    options, keys = command.options, command.keys
    ttl = [b"%d" % options["T"]] if "T" in options else []
    if command.verb == "get" and "v" in options:
        words = [(b"gat" if ttl else b"get") + b"s" * ("c" in options), *ttl, *keys]
    elif command.verb == "store":
        words = [STORE_WORDS[command.mode], *keys, b"%d" % options["F"], *ttl,
                 b"%d" % len(command.value)]
        if "C" in options:
            words = [b"cas", *words[1:], b"%d" % options["C"]]
    elif command.verb == "count":
        words = [b"decr" if command.decrements else b"incr", *keys, b"%d" % options["D"]]
    else:
        words = [{"get": b"touch", "delete": b"delete", "flush": b"flush_all"}[command.verb],
                 *keys, *ttl]
    return _lines(command, words + [b"noreply"] * ("q" in options))


def _meta(command):
    size = [b"%d" % len(command.value)] if command.verb == "store" else []
    flags = [f"{letter}{'' if argument is None else argument}".encode()
             for letter, argument in command.options.items()]
    return _lines(command, [META_WORDS[command.verb], command.key_word, *size, *flags])


def _lines(command, words):
    return b" ".join(words) + b"\r\n" + (command.value + b"\r\n") * (command.verb == "store")


def _binary(command):
    options = command.options
    if command.verb == "count":
        extras = binary.counter_extras(options["D"], options["J"],
                                       options.get("N", binary.DO_NOT_CREATE))
    else:
        extras = b"".join(struct.pack(">I", options[letter]) for letter in "FT"
                          if letter in options)
    return binary.packet(command.opcode, b"".join(command.keys), extras, command.value,
                         opaque=options["O"], cas=options.get("C", 0))
