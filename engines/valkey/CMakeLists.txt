larder_add_engine(valkey
  SOURCES cas_supply.cpp channel.cpp chart.cpp cluster.cpp feed.cpp flush.cpp format.cpp
          item_call.cpp items.cpp listing.cpp node.cpp recency.cpp report.cpp scripts.cpp
          settings.cpp stats.cpp valkey_engine.cpp write_rounds.cpp
  LINK engine_kit_net larder_wire OpenSSL::Crypto PkgConfig::HIREDIS)
