larder_add_library(commands
  SOURCES arithmetic.cpp command.cpp pipeline.cpp read.cpp remove.cpp store.cpp
  PUBLIC larder_host larder_protocol)
