add_subdirectory(usage)

larder_add_library(telemetry
  SOURCES counters.cpp hot_keys.cpp meter.cpp observer.cpp sampler.cpp
  PUBLIC larder_commands larder_net larder_options)
