# Two gateways, two workers, a broker and a database. Put a TLS proxy before the gateways' ports.
# MICPICK_TOKEN=... CLUSTER_PASSWORD=... docker compose -f docker/compose.cluster.yaml up
x-micpick: &micpick
  image: micpick
  build: {context: .., dockerfile: docker/Dockerfile}
  stop_grace_period: 30s
  restart: unless-stopped

x-gateway: &gateway
  <<: *micpick
  command: [serve, --host, 0.0.0.0, --workers, "2"]
  environment:
    MICPICK_TOKEN: ${MICPICK_TOKEN:?set MICPICK_TOKEN to a long random text}
    MICPICK_PUBLIC_URL: ${MICPICK_PUBLIC_URL:-}
    MICPICK_NATS__URL: nats://micpick:${CLUSTER_PASSWORD}@nats:4222
    MICPICK_DATABASE_URL: postgresql://micpick:${CLUSTER_PASSWORD}@postgres/micpick
  depends_on:
    nats: {condition: service_started}
    postgres: {condition: service_healthy}

services:
  gateway-1:
    <<: *gateway
    ports: ["8000:8000"]
  gateway-2:
    <<: *gateway
    ports: ["8001:8000"]
  worker:
    <<: *micpick
    command: [worker]
    environment:
      MICPICK_NATS__URL: nats://micpick:${CLUSTER_PASSWORD}@nats:4222
    healthcheck: {disable: true}
    deploy: {replicas: 2}
    depends_on: [nats]
  nats:
    image: nats:2.11-alpine
    command: [--jetstream, --user, micpick, --pass, "${CLUSTER_PASSWORD:?set CLUSTER_PASSWORD to random letters and digits}"]
    restart: unless-stopped
  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: micpick
      POSTGRES_PASSWORD: ${CLUSTER_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, micpick]
      interval: 3s
    restart: unless-stopped

volumes:
  postgres:
