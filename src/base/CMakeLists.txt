larder_add_library(base
  SOURCES clock.cpp log.cpp output.cpp
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog)
