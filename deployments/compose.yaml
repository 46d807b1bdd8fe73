# A whole cluster on one machine, for trying things out:
#   docker compose -f deployments/compose.yaml up --build
# Nothing in it has a password or TLS, so its ports are published on loopback only.
name: redcouch

x-redis: &redis
  image: redis:7
  command:
    - redis-server
    - --port
    - "6379"
    - --cluster-enabled
    - "yes"
    - --cluster-require-full-coverage
    - "no"
    - --maxmemory
    - 256mb
    - --maxmemory-policy
    - allkeys-lru
    - --hash-max-listpack-value
    - "2048"
  healthcheck:
    test: [CMD, redis-cli, ping]
    interval: 1s

x-gateway: &gateway
  build: {context: .., dockerfile: deployments/Dockerfile, target: gateway}
  environment:
    REDCOUCH_REDIS: redis://redis-1:6379,redis://redis-2:6379,redis://redis-3:6379
    REDCOUCH_ETCD: etcd:2379
    REDCOUCH_ADMIN: 0.0.0.0:11290
    REDCOUCH_ADMIN_INSECURE: "true"
    REDCOUCH_HTTP: 0.0.0.0:11280
  depends_on:
    etcd: {condition: service_started}
    redis-join: {condition: service_completed_successfully}
  read_only: true
  restart: unless-stopped
  stop_grace_period: 30s

services:
  redis-1: *redis
  redis-2: *redis
  redis-3: *redis

  # Forms the Redis cluster, unless an earlier start has. Redis does not count
  # cluster_size in its first two seconds, so the slots tell.
  redis-join:
    image: redis:7
    command:
      - sh
      - -c
      - >-
        redis-cli -u redis://redis-1:6379 cluster info | grep -q cluster_slots_assigned:16384 ||
        redis-cli --cluster create redis-1:6379 redis-2:6379 redis-3:6379 --cluster-yes
    depends_on:
      redis-1: {condition: service_healthy}
      redis-2: {condition: service_healthy}
      redis-3: {condition: service_healthy}

  etcd:
    build: {context: .., dockerfile: deployments/Dockerfile, target: etcd}
    command:
      - --data-dir=/data
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
      - --listen-peer-urls=http://127.0.0.1:2380
      - --auto-compaction-retention=1h
    volumes: [etcd:/data]
    restart: unless-stopped

  # Each gateway advertises its published port, for clients on this machine.
  gateway-a:
    <<: *gateway
    command: [--node=a, --listen=0.0.0.0:11210, --advertise=127.0.0.1:11210, --admin-advertise=gateway-a:11290]
    ports: [127.0.0.1:11210:11210, 127.0.0.1:11290:11290]
  gateway-b:
    <<: *gateway
    command: [--node=b, --listen=0.0.0.0:11220, --advertise=127.0.0.1:11220, --admin-advertise=gateway-b:11290]
    ports: [127.0.0.1:11220:11220]
  gateway-c:
    <<: *gateway
    command: [--node=c, --listen=0.0.0.0:11230, --advertise=127.0.0.1:11230, --admin-advertise=gateway-c:11290]
    ports: [127.0.0.1:11230:11230]

volumes:
  etcd:
