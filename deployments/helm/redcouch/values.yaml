# The Redis Cluster, server or Sentinels that keep the items, as --redis takes
# them. This is the only value that you must give.
redis: ""
# The Secret that holds Redis's password, as {name: NAME, key: KEY}.
redisPassword: {}

# With the endpoints of an etcd, the gateways are one cluster: rcctl changes users
# and settings on all of them, and can move a memcached pool in. Without, each
# stands alone on the shared Redis, and takes its users and settings from here.
etcd: ""

# Each pool is a namespace with a port. The other keys are optional.
#   sessions:
#     port: 11212
#     redis: rediss://sessions:6379
#     redisPassword: {name: sessions, key: password}
#     settings: {max_value_size: 1MiB}
pools: {}

# As `rcctl config` names them. Running gateways follow a change.
settings:
  auth_required: true

# Further flags by name, such as {redis-user: redcouch}. A change replaces the pods.
flags: {}

# Makes each Secret that is missing, with random contents. One that exists is never
# touched. Turn this off where the chart is rendered without a cluster, as by
# `helm template` or Argo CD, and create the Secrets yourself.
generateSecrets: true

image:
  repository: redcouch
  tag: ""  # the chart's appVersion
  pullSecrets: []
replicas: 3
port: 11210
resources:
  requests: {cpu: "1", memory: 512Mi}
  # Twice max_buffered_bytes for the garbage collector, and the connections.
  limits: {memory: 1536Mi}
nodeSelector: {}
tolerations: []
# For the files that `flags` names.
extraVolumes: []
extraVolumeMounts: []

# Who may connect, as the peers of a NetworkPolicy. Only gateways reach the admin API.
networkPolicy:
  enabled: true
  clients:
    - podSelector: {}  # the pods of this Kubernetes namespace
  scrapers:
    - namespaceSelector: {}  # any pod

monitoring:
  podMonitor: false  # for the Prometheus Operator
  rules: false       # the alerts, as a PrometheusRule
  dashboard: false   # a ConfigMap for Grafana's sidecar
  labels: {}
