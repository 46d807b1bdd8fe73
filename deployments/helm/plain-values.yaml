# `make generate` renders the chart with these values, as ../kubernetes/gateway.yaml.
redis: redis://redis:6379
redisPassword: {name: redcouch, key: redis-password}
etcd: etcd:2379
flags: {cluster: default}
generateSecrets: false
