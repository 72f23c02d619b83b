# Needs POSTGRES_PASSWORD and REDIS_PASSWORD, in a file .env for instance; see docs/deployment.md.
name: gramian

x-gramian: &gramian
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file:
    - path: gramian.env
      required: false
  environment:
    GRAMIAN_DATABASE_URL: postgresql://gramian:${POSTGRES_PASSWORD:?choose one with openssl rand -hex 24}@postgres/gramian
    GRAMIAN_BROKER_URL: redis://:${REDIS_PASSWORD:?choose one with openssl rand -hex 24}@redis/0
  volumes:
    - data:/data
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy

services:
  api:
    <<: *gramian
    command: [gramian, api, --host, 0.0.0.0]
    ports:
      - ${GRAMIAN_PUBLISH:-127.0.0.1:8000}:8000

  worker:
    <<: *gramian
    command: [gramian, worker]
    healthcheck:
      test: [CMD, python, -P, -m, worker.health]
      interval: 30s
      start_period: 60s

  redis:
    image: redis:7.2-alpine
    restart: unless-stopped
    # Nothing in it is worth saving: messages that are lost are sent again.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: gramian
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gramian]
      interval: 5s
      start_period: 60s

volumes:
  data:
  database:
