larder_add_library(check
  SOURCES
    batch_checks.cpp
    check.cpp
    checked_batch.cpp
    concurrency_checks.cpp
    item_checks.cpp
    model_check.cpp
    optional_checks.cpp
    expectation.cpp
    restart_checks.cpp
    server_checks.cpp
    trial.cpp
  PUBLIC larder_headers)
