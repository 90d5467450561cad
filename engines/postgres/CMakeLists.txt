find_package(PostgreSQL 14 REQUIRED)
larder_add_engine(postgres
  SOURCES chores.cpp connection.cpp engine.cpp failure.cpp group.cpp held_keys.cpp items.cpp
          names.cpp page.cpp parts.cpp queue.cpp request.cpp rules.cpp runner.cpp schema.cpp
          session.cpp statements.cpp sweeper.cpp url.cpp
  LINK PostgreSQL::PostgreSQL)
