find_package(PostgreSQL 14 REQUIRED)
larder_add_engine(postgres
  SOURCES chores.cpp connection.cpp engine.cpp group.cpp items.cpp queue.cpp request.cpp rules.cpp
          runner.cpp schema.cpp session.cpp statements.cpp url.cpp
  LINK PostgreSQL::PostgreSQL)
