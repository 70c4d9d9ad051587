# docker compose up --build --scale worker=3
#
# The API is published on loopback only. Set PRICER_API_KEYS before you publish it any wider.
name: unbiased-pricer

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-pricer: &pricer
  <<: *confined
  build: .
  init: true
  tmpfs: [/tmp]
  stop_grace_period: 30s
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *pricer
    command: [pricer, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      PRICER_REDIS_URL: redis://redis:6379/0
      PRICER_API_KEYS: ${PRICER_API_KEYS:-}
      PRICER_ALLOWED_HOSTS: ${PRICER_ALLOWED_HOSTS:-api}
    ports: ["127.0.0.1:8000:8000"]
    networks: [outside, inside]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *pricer
    command: [pricer, worker]
    environment:
      PRICER_REDIS_URL: redis://redis:6379/0
      PRICER_WORKERS: ${PRICER_WORKERS:-2}
    volumes: ["kernels:/cache"]
    networks: [inside]
    healthcheck:
      test: [CMD, pricer, check-worker]
      interval: 30s
      timeout: 10s
      start_period: 60s

  redis:
    <<: *confined
    image: valkey/valkey:9-alpine
    user: valkey
    command:
      [valkey-server, --dir, /data, --port, "6379", --save, "", --appendonly, "yes", --appendfsync, always,
       --maxmemory, 1gb, --maxmemory-policy, noeviction]
    volumes: ["jobs:/data"]
    networks: [inside]
    healthcheck:
      test: [CMD-SHELL, "valkey-cli -p 6379 ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      start_period: 30s

networks:
  outside:
  inside:
    internal: true

volumes:
  jobs:
  kernels:
