# Prints what Dalli makes of a server, as JSON. Usage: dalli.rb HOST:PORT
require "dalli"
require "json"
require "logger"

Dalli.logger = Logger.new($stderr)

# Releases before 3.2 ignore the protocol, and speak binary.
cache = Dalli::Client.new(ARGV[0], protocol: :meta, socket_timeout: 30)
cache.set("user", { "name" => "grüße" }, 100)
cache.set("a key with spaces", 1)
cache.set("log", "b", 0, raw: true)
cache.append("log", "c")
cache.prepend("log", "a")
cache.multi { 300.times { |n| cache.set("quiet#{n}", n) } }
_, old_cas = cache.get_cas("user")
cache.cas("user") { |user| user.merge("visits" => 1) }

puts JSON.generate(
  user: cache.get("user"),
  outdated_cas: !!cache.set_cas("user", "lost", old_cas),
  log: cache.gat("log", 100),
  multi: cache.get_multi("a key with spaces", "absent", "quiet299"),
  added: [!!cache.add("once", 1), !!cache.add("once", 2)],
  counts: [cache.incr("n", 1, 0, 5), cache.incr("n", 2), cache.decr("n", 100), cache.incr("none")],
  fetched: [cache.fetch("slow") { "computed" }, cache.fetch("slow") { "again" }],
  touched: [!!cache.touch("log", 100), !!cache.touch("absent", 5)],
  deleted: [!!cache.delete("log"), cache.get("log")],
  version: cache.version.values + cache.stats.values.map { |stats| stats["version"] },
  after_flush: cache.flush && cache.get("user")
)
