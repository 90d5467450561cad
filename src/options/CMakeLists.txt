larder_add_library(options
  SOURCES argument.cpp command_line.cpp engine_settings.cpp extended.cpp extstore.cpp flags.cpp
          listen_spec.cpp paths.cpp settle.cpp stray_words.cpp summary.cpp
  PUBLIC larder_host larder_protocol)
