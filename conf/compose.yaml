# A router with three shards, and a spare Redis to add. The keys and the ring are in volumes, and survive a restart.
#
#   TREERING_PASSWORD=... docker compose -f conf/compose.yaml up --build
name: treering

x-redis: &redis
  image: redis:7
  command: [redis-server, --appendonly, "yes"]
  restart: unless-stopped
  healthcheck:
    test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
    interval: 2s

services:
  router:
    build: ..
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    environment:
      TREERING_PASSWORD: ${TREERING_PASSWORD:?set it to the password that clients will send}
      # After the first change, the ring in the volume outranks this list.
      TREERING_SHARDS: a=redis-a:6379,b=redis-b:6379,c=redis-c:6379
    ports: ["127.0.0.1:7379:7379", "127.0.0.1:9379:9379"]
    volumes: ["ring:/var/lib/treering"]
    depends_on:
      redis-a: {condition: service_healthy}
      redis-b: {condition: service_healthy}
      redis-c: {condition: service_healthy}

  redis-a: {<<: *redis, volumes: ["a:/data"]}
  redis-b: {<<: *redis, volumes: ["b:/data"]}
  redis-c: {<<: *redis, volumes: ["c:/data"]}
  redis-d: {<<: *redis, volumes: ["d:/data"]}

volumes: {ring: {}, a: {}, b: {}, c: {}, d: {}}
