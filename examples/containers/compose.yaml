# Two servers, each with a memory tier, on one PostgreSQL. After `make image`:
#   POSTGRES_PASSWORD=choose-one docker compose up
x-larder: &larder
  image: larder
  command: [-m, "256", --memory-tier, -E, postgres, -e, "url=postgresql://larder@database/larder"]
  environment:
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
  read_only: true
  cap_drop: [ALL]
  mem_limit: 384m
  restart: on-failure
  depends_on:
    database:
      condition: service_healthy

services:
  larder-1:
    <<: *larder
    ports: ["127.0.0.1:11211:11211"]

  larder-2:
    <<: *larder
    ports: ["127.0.0.1:11212:11211"]

  database:
    image: postgres:17
    environment:
      POSTGRES_USER: larder
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which is off while the image first sets the database up.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, larder]
      interval: 2s
      retries: 30

volumes:
  database:
