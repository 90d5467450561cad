larder_add_library(admin
  SOURCES admin.cpp delete_prefix.cpp dumps.cpp engine_call.cpp key_scan.cpp questions.cpp security.cpp
          stats.cpp stats_command.cpp tuning.cpp watch.cpp
  PUBLIC larder_access larder_telemetry)
target_compile_definitions(larder_admin PUBLIC LARDER_VERSION="${PROJECT_VERSION}")
