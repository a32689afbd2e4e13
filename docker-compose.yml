# Copy docker/env.example to .env and fill it in; then: docker compose up --build --scale worker=4
name: underlay

x-underlay: &underlay
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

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
      UNDERLAY_HOST: 0.0.0.0
      UNDERLAY_API_KEYS: ${UNDERLAY_API_KEYS:?set it in .env}
      UNDERLAY_REDIS_URL: &redis-url redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379
    ports:
      - "${PUBLISH:-127.0.0.1:8000}:8000"
    healthcheck:
      <<: *timing
      test: [CMD, python, /app/docker/healthcheck.py, api]

  worker:
    <<: *underlay
    command: [worker]
    environment:
      UNDERLAY_WORKERS: "1"
      UNDERLAY_REDIS_URL: *redis-url
    # Longer than UNDERLAY_DRAIN_S, so that a running job can finish.
    stop_grace_period: 80s
    deploy:
      replicas: 2
    healthcheck:
      <<: *timing
      test: [CMD, python, /app/docker/healthcheck.py, worker]

volumes:
  redis-data:
