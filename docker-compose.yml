# Copy slotcall.env.example to slotcall.env and fill it in. See docs/it/deployment.md.
x-settings: &settings
  - docker-compose.env
  # Compose itself also parses a file of this name, and takes $word in it for a variable.
  - path: .env
    required: false
  - path: slotcall.env
    format: raw
    required: false

x-slotcall: &slotcall
  build: .
  restart: unless-stopped
  stop_grace_period: 30s
  env_file: *settings
  environment:
    # With no password from .env here, the driver takes PGPASSWORD, which needs no escaping.
    SLOTCALL_DATABASE_URL: postgresql://slotcall:${POSTGRES_PASSWORD:-}@postgres/slotcall
    SLOTCALL_BROKER_URL: redis://redis:6379/0
  volumes:
    - data:/data
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-worker-health: &worker-health
  test: ["CMD-SHELL", "find /tmp/heartbeat -mmin -1 | grep -q ."]
  interval: 10s
  start_period: 20s

services:
  web:
    <<: *slotcall
    ports:
      - "127.0.0.1:8000:8000"

  worker-interactive:
    <<: *slotcall
    command: ["worker", "--queue", "interactive", "--heartbeat", "/tmp/heartbeat"]
    healthcheck: *worker-health

  worker-batch:
    <<: *slotcall
    command: ["worker", "--queue", "batch", "--heartbeat", "/tmp/heartbeat"]
    healthcheck: *worker-health

  migrate:
    <<: *slotcall
    command: ["migrate"]
    restart: "no"
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:15
    restart: unless-stopped
    env_file: *settings
    environment:
      POSTGRES_USER: slotcall
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-}
    # The image has another name for the password, and Compose cannot rename a raw value.
    command:
      - sh
      - -c
      - >-
        export POSTGRES_PASSWORD="$${POSTGRES_PASSWORD:-$${PGPASSWORD:?Set it in slotcall.env}}"
        && exec docker-entrypoint.sh postgres
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that first creates the database listens on a socket only.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "slotcall"]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

volumes:
  data:
  postgres:
  redis:
