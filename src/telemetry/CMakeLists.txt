add_subdirectory(usage)

larder_add_library(telemetry
  SOURCES clients.cpp counters.cpp hot_keys.cpp insight.cpp meter.cpp observer.cpp recorder.cpp
          sample/follower.cpp sample/history.cpp sample/key_sample.cpp sample/misses.cpp
          sample/sizing.cpp sampler.cpp slow_log.cpp watchdog.cpp
  PUBLIC larder_commands larder_net larder_options engine_kit engine_memory)
