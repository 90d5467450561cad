# Two servers, each with a memory tier, on one Valkey with a replica. After `make image`:
#   VALKEY_PASSWORD=choose-one docker compose -f valkey-compose.yaml up
# For failover without an operator, name a cluster in the url instead.
x-larder: &larder
  image: larder
  command: [-m, "256", --memory-tier, -E, valkey, -e, "url=valkey://primary,replica"]
  environment:
    LARDER_VALKEY_PASSWORD: &password ${VALKEY_PASSWORD:?choose a password for Valkey}
  read_only: true
  cap_drop: [ALL]
  mem_limit: 384m
  restart: on-failure
  depends_on: [primary, replica]

services:
  larder-1:
    <<: *larder
    ports: ["127.0.0.1:11211:11211"]

  larder-2:
    <<: *larder
    ports: ["127.0.0.1:11212:11211"]

  primary:
    image: valkey/valkey:8
    command: [--requirepass, *password, --masterauth, *password,
              --maxmemory, 1gb, --maxmemory-policy, allkeys-lru]

  replica:
    image: valkey/valkey:8
    command: [--requirepass, *password, --masterauth, *password,
              --maxmemory, 1gb, --maxmemory-policy, allkeys-lru, --replicaof, primary, "6379"]
