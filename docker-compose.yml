# PostgreSQL with the trading company, NATS and the worker, for trying allowset out. Ports are on loopback only.
#
#   docker compose up                      then: docker compose exec worker allowset ids anna invoices
#   docker compose --profile standby up    adds a warm standby
#
# The console is at http://127.0.0.1:8420/#token=change-me. Set ALLOWSET_ADMIN_TOKEN and POSTGRES_PASSWORD to change those.

x-worker: &worker
  build: .
  restart: unless-stopped
  depends_on:
    postgres: {condition: service_healthy}
    nats: {condition: service_healthy}
  healthcheck:
    test: [CMD, wget, -qO-, "http://127.0.0.1:8420/readyz"]
    interval: 5s
    start_period: 1m

x-settings: &settings
  ALLOWSET_POSTGRES: postgres://postgres@postgres:5432/trading
  PGPASSWORD: ${POSTGRES_PASSWORD:-change-me}
  ALLOWSET_NATS: nats://nats:4222
  ALLOWSET_POLICY: /etc/allowset/policy.yaml
  ALLOWSET_DATA: /var/lib/allowset
  ALLOWSET_HTTP: 0.0.0.0:8420
  ALLOWSET_ADMIN_TOKEN: ${ALLOWSET_ADMIN_TOKEN:-change-me}

services:
  postgres:
    image: postgres:18-alpine
    command: [postgres, -c, wal_level=logical, -c, max_slot_wal_keep_size=4GB]
    environment:
      POSTGRES_DB: trading
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-change-me}
    ports: ["127.0.0.1:${POSTGRES_PORT:-5432}:5432"]
    volumes:
      - ./configs/trading/schema.sql:/docker-entrypoint-initdb.d/schema.sql:ro
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, which is closed while the sample data loads.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres, -d, trading]
      interval: 2s
      start_period: 1m

  nats:
    image: nats:2-alpine
    command: [--jetstream, --store_dir, /data, --port, "4222", --http_port, "8222"]
    ports: ["127.0.0.1:4222:4222"]
    volumes: ["nats:/data"]
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:8222/healthz"]
      interval: 2s
      start_period: 30s

  worker:
    <<: *worker
    environment: *settings
    ports: ["127.0.0.1:8420:8420"]
    # The folder, not the file: an editor that replaces the file would leave the container with the old one.
    volumes: ["./configs/trading:/etc/allowset:ro", "worker:/var/lib/allowset"]

  standby:
    <<: *worker
    profiles: [standby]
    environment:
      <<: *settings
      ALLOWSET_SLOT: allowset_standby
    ports: ["127.0.0.1:8421:8420"]
    volumes: ["./configs/trading:/etc/allowset:ro", "standby:/var/lib/allowset"]

volumes:
  postgres:
  nats:
  worker:
  standby:
