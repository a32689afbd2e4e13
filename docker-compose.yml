# Copy docker/env.example to .env and fill it in; then: docker compose up --build --scale worker=4
name: underlay

x-underlay: &underlay
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  # Compiled code, so that only the first start on a machine compiles it.
  volumes: [kernels:/cache]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

# Each is passed on from .env, and an empty one keeps its default.
x-settings: &settings
  UNDERLAY_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379
  UNDERLAY_MIN_REPLICAS: ${UNDERLAY_MIN_REPLICAS:-}
  UNDERLAY_THREADS: ${UNDERLAY_THREADS:-}
  UNDERLAY_KERNELS: ${UNDERLAY_KERNELS:-}
  UNDERLAY_LOG_LEVEL: ${UNDERLAY_LOG_LEVEL:-}
  UNDERLAY_DRAIN_S: ${UNDERLAY_DRAIN_S:-}
  UNDERLAY_ALLOW_ANONYMOUS: ${UNDERLAY_ALLOW_ANONYMOUS:-}
  UNDERLAY_ALLOWED_HOSTS: ${UNDERLAY_ALLOWED_HOSTS:-}
  UNDERLAY_ROOT_PATH: ${UNDERLAY_ROOT_PATH:-}
  UNDERLAY_CLIENT_TIMEOUT_S: ${UNDERLAY_CLIENT_TIMEOUT_S:-}
  UNDERLAY_DIRECT_SOLVERS: ${UNDERLAY_DIRECT_SOLVERS:-2}
  UNDERLAY_TRACKERS: ${UNDERLAY_TRACKERS:-2}
  UNDERLAY_TRACKER_IDLE_S: ${UNDERLAY_TRACKER_IDLE_S:-}
  UNDERLAY_RESULT_TTL_S: ${UNDERLAY_RESULT_TTL_S:-}
  UNDERLAY_MAX_TIME_LIMIT_S: ${UNDERLAY_MAX_TIME_LIMIT_S:-}
  UNDERLAY_OVERRUN_S: ${UNDERLAY_OVERRUN_S:-}
  UNDERLAY_MAX_QUEUED_JOBS: ${UNDERLAY_MAX_QUEUED_JOBS:-}
  UNDERLAY_MAX_STORED_BYTES: ${UNDERLAY_MAX_STORED_BYTES:-}
  UNDERLAY_MAX_BODY_BYTES: ${UNDERLAY_MAX_BODY_BYTES:-}
  UNDERLAY_MAX_TRANSMIT_ANTENNAS: ${UNDERLAY_MAX_TRANSMIT_ANTENNAS:-}
  UNDERLAY_MAX_NETWORK_ANTENNAS: ${UNDERLAY_MAX_NETWORK_ANTENNAS:-}
  UNDERLAY_MAX_RECEIVE_ANTENNAS: ${UNDERLAY_MAX_RECEIVE_ANTENNAS:-}
  UNDERLAY_MAX_USERS: ${UNDERLAY_MAX_USERS:-}
  UNDERLAY_MAX_PRIMARY_USERS: ${UNDERLAY_MAX_PRIMARY_USERS:-}
  UNDERLAY_MAX_POWER_GROUPS: ${UNDERLAY_MAX_POWER_GROUPS:-}
  UNDERLAY_MAX_SUBCARRIERS: ${UNDERLAY_MAX_SUBCARRIERS:-}
  UNDERLAY_MAX_WORKING_BYTES: ${UNDERLAY_MAX_WORKING_BYTES:-}

x-timing: &timing
  interval: 10s
  timeout: 5s
  start_period: 15s

services:
  redis:
    image: redis:7.4-bookworm
    restart: unless-stopped
    command: [redis-server, /etc/underlay/redis.conf, --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    mem_limit: ${REDIS_MEMORY:-5g}
    volumes:
      - redis-data:/data
      - ./docker/redis.conf:/etc/underlay/redis.conf:ro
    healthcheck:
      <<: *timing
      test: [CMD, redis-cli, -e, ping]

  api:
    <<: *underlay
    command: [api]
    environment:
      <<: *settings
      UNDERLAY_HOST: 0.0.0.0
      UNDERLAY_API_KEYS: ${UNDERLAY_API_KEYS:-}
      UNDERLAY_NAMED_KEYS: ${UNDERLAY_NAMED_KEYS:-}
    mem_limit: ${API_MEMORY:-10g}
    ports:
      - "${PUBLISH:-127.0.0.1:8000}:8000"
    healthcheck:
      <<: *timing
      test: [CMD, python, -IS, /app/docker/healthcheck.py, api]

  worker:
    <<: *underlay
    command: [worker]
    environment:
      <<: *settings
      UNDERLAY_WORKERS: ${UNDERLAY_WORKERS:-1}
      UNDERLAY_HEALTH_FILE: /tmp/underlay-health
    mem_limit: ${WORKER_MEMORY:-4500m}
    # The parts of a duration add up: 10 s more than the drain, so that a running job can finish.
    stop_grace_period: 10s${UNDERLAY_DRAIN_S:-70}s
    deploy:
      replicas: 2
    healthcheck:
      <<: *timing
      test: [CMD, python, -IS, /app/docker/healthcheck.py, worker]

volumes:
  kernels:
  redis-data:
