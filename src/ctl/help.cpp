#include "ctl/commands.hpp"

namespace larder::ctl {

std::string_view help_text() {
  return R"(Usage: larderctl [-s SERVERS] COMMAND [OPTION...] [--] [OPERAND...]

Reads, writes, watches and moves the items of Larder and memcached servers.

Items:
  get KEY                    write exactly the value's bytes
  gets KEY                   write a line with the CAS token and flags, then the value
  gat KEY --ttl T            get, and set the expiry
  set KEY [VALUE]            store VALUE, or standard input; takes --ttl T and --flags N
  add KEY [VALUE]            likewise, if the key is absent
  replace KEY [VALUE]        likewise, if the key is present
  cas KEY TOKEN [VALUE]      likewise, if the item is as gets saw it
  append KEY [VALUE]         add to the end of a value
  prepend KEY [VALUE]        add to the start of a value
  incr KEY [N]               add N (default 1), and print the result
  decr KEY [N]               subtract N, stopping at 0
  touch KEY --ttl T          set the expiry
  delete KEY                 delete an item
  locate KEY                 print the server that a key belongs on

Servers:
  keys [PREFIX]              list keys
  delete --prefix PREFIX     delete every key that starts so
  flush [--delay T]          delete everything
  stats [GROUP] [--json]     print statistics
  top [--interval T] [--count N]
                             watch rates, hit ratio and memory
  version                    print each server's version
  backup                     have each server back up its engine, and print the name

Moving items, with their flags and expiry:
  dump [FILE]                write every item to FILE, or standard output
  restore [FILE]             store the items of a dump, or of memcached-tool's
  copy --to SERVERS          store every item on other servers
    --prefix PREFIX          only keys that start so
    --keep-existing          restore and copy: leave keys that the target has

Options:
  -s, --servers SERVERS      HOST[:PORT[:WEIGHT]] or /SOCKET, with commas between
                             (default 127.0.0.1:11211)
  --timeout T                for each round trip (default 10s)
  --tls                      use TLS; any of the next four implies it
  --tls-ca FILE              trust these authorities, not the system's
  --tls-cert FILE            present this client certificate
  --tls-key FILE             its key, if that is in another file
  --tls-name NAME            expect this name in the server's certificate
  --user NAME                log in (default: $LARDER_USER)
  --password-file FILE       with this password (default: $LARDER_PASSWORD)
  -h, --help                 print this
  -V, --version              print larderctl's version

The target of copy has its own --to-tls, --to-user, $LARDER_TO_PASSWORD and so on.
T is seconds, or a number with a unit: 250ms, 90s, 10m, 12h, 40d. --ttl 0 never expires.
Exit status: 0 on success, 1 for a miss or not stored, 2 for an error.
)";
}

}  // namespace larder::ctl
