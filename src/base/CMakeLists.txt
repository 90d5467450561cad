larder_add_library(base
  SOURCES byte_buffer.cpp clock.cpp log.cpp output.cpp
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog)
