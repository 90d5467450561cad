larder_add_library(check
  SOURCES
    batch_checks.cpp
    check.cpp
    checked_batch.cpp
    concurrency_checks.cpp
    item_checks.cpp
    model_check.cpp
    optional_checks.cpp
    request.cpp
    server_checks.cpp
    session.cpp
  PUBLIC larder_headers)
