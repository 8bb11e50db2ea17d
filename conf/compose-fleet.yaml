# Two routers that share one ring through etcd, with three shards and a spare Redis to add. The tests check the routers'
# settings, but do not run this file.
#
#   TREERING_PASSWORD=... docker compose -f conf/compose-fleet.yaml up --build
name: treering-fleet

x-redis: &redis
  image: redis:7
  command: [redis-server, --appendonly, "yes"]
  restart: unless-stopped
  healthcheck:
    test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
    interval: 2s

x-router: &router
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  environment:
    TREERING_PASSWORD: ${TREERING_PASSWORD:?set it to the password that clients will send}
    TREERING_FLEET_ETCD: http://etcd:2379
    # The first router to start stores this list in etcd. From then on, the ring in etcd outranks it.
    TREERING_SHARDS: a=redis-a:6379,b=redis-b:6379,c=redis-c:6379
  depends_on:
    etcd: {condition: service_healthy}
    redis-a: {condition: service_healthy}
    redis-b: {condition: service_healthy}
    redis-c: {condition: service_healthy}

services:
  router-1:
    <<: *router
    ports: ["127.0.0.1:7379:7379", "127.0.0.1:9379:9379"]
    volumes: ["ring-1:/var/lib/treering"]
  router-2:
    <<: *router
    ports: ["127.0.0.1:7380:7379", "127.0.0.1:9380:9379"]
    volumes: ["ring-2:/var/lib/treering"]

  # One member, with no password and no published port. It is Debian's etcd, which the tests use.
  etcd:
    build:
      dockerfile_inline: |
        FROM debian:12-slim
        RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends etcd-server etcd-client
    command:
      - etcd
      - --data-dir=/data/etcd
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
      - --auto-compaction-retention=1h
    restart: unless-stopped
    healthcheck:
      test: [CMD, etcdctl, endpoint, health]
      interval: 2s
    volumes: ["etcd:/data"]

  redis-a: {<<: *redis, volumes: ["a:/data"]}
  redis-b: {<<: *redis, volumes: ["b:/data"]}
  redis-c: {<<: *redis, volumes: ["c:/data"]}
  redis-d: {<<: *redis, volumes: ["d:/data"]}

volumes: {ring-1: {}, ring-2: {}, etcd: {}, a: {}, b: {}, c: {}, d: {}}
