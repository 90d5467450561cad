larder_add_engine(postgres
  SOURCES change_log.cpp error_policy.cpp follower.cpp group.cpp held_keys.cpp items.cpp job.cpp
          job_queue.cpp names.cpp page.cpp postgres_engine.cpp pq_connection.cpp requirements.cpp
          runner.cpp schema.cpp statements.cpp sweeper.cpp table_ops.cpp transactor.cpp url.cpp
  LINK engine_kit PostgreSQL::PostgreSQL)
