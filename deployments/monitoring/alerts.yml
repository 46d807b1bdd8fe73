# A rule about a whole cluster takes its name from redcouch_info. Prometheus renames our labels
# to exported_cluster and exported_namespace if the scrape job has such labels of its own.
groups:
  - name: redcouch
    rules:
      - alert: RedCouchGatewayDown
        expr: up{job="redcouch"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check the process, then `rcctl nodes`."

      # It remembers a cluster for a day, since service discovery forgets a pod at once.
      - alert: RedCouchNoGatewayReady
        expr: >-
          count by (cluster, exported_cluster) (max_over_time(redcouch_info[1d]))
          unless on (cluster, exported_cluster) (redcouch_info and on (job, instance) redcouch_ready == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No gateway of the cluster {{ or $labels.exported_cluster $labels.cluster }} takes clients. Start one, or run `rcctl doctor`."

      - alert: RedCouchNoGatewayFound
        expr: absent(redcouch_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus scrapes no gateway at all. Check that they run with --http, and the scrape job.

      - alert: RedCouchNamespaceRefused
        expr: redcouch_namespaces_refused > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses a namespace, since its Redis is the wrong one or another cluster's. Run `rcctl doctor`."

      - alert: RedCouchShardDown
        expr: >-
          min by (cluster, exported_cluster, backend, shard) (redcouch_shard_up
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Redis master {{ $labels.shard }} of the back end {{ $labels.backend }} in {{ or $labels.exported_cluster $labels.cluster }} cannot be reached, and no replica has taken over. Run `rcctl doctor`."

      - alert: RedCouchStoreUnreachable
        expr: redcouch_store_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no figures from the back end {{ $labels.backend }}. Run `rcctl doctor`."

      - alert: RedCouchEtcdUnreachable
        expr: redcouch_etcd_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves with its last settings, and sees no changes. Check etcd."

      - alert: RedCouchEtcdAlarm
        expr: >-
          max by (cluster, exported_cluster, alarm) (redcouch_etcd_alarm
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The etcd of {{ or $labels.exported_cluster $labels.cluster }} has raised {{ $labels.alarm }}, so settings and users cannot change. Run `rcctl doctor`."

      - alert: RedCouchNodeOutOfTouch
        expr: >-
          max by (cluster, exported_cluster) (redcouch_nodes_out_of_touch
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info
          and on (job, instance) redcouch_etcd_up == 1) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A gateway of {{ or $labels.exported_cluster $labels.cluster }} vanished without leaving, and may serve with old settings and users. `rcctl doctor` names it."

      - alert: RedCouchOperationsFailing
        expr: >-
          sum by (cluster, exported_cluster) (rate(redcouch_operations_total{result=~"error|outcome_unknown|out_of_memory"}[5m])
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info)
          / sum by (cluster, exported_cluster) (rate(redcouch_operations_total[5m])
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 1% of the operations in {{ or $labels.exported_cluster $labels.cluster }} fail. `rcctl top` shows on which shard."

      - alert: RedCouchNamespaceFailing
        expr: >-
          sum by (cluster, exported_cluster, namespace, exported_namespace) (rate(redcouch_namespace_errors_total[5m])
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info)
          / sum by (cluster, exported_cluster, namespace, exported_namespace) (rate(redcouch_namespace_operations_total[5m])
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the operations in the namespace {{ or $labels.exported_namespace $labels.namespace }} of {{ or $labels.exported_cluster $labels.cluster }} fail. See `rcctl top`."

      - alert: RedCouchSlow
        expr: >-
          histogram_quantile(0.99, sum by (cluster, exported_cluster, le) (rate(redcouch_operation_duration_seconds_bucket[5m])
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info)) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The 99th percentile in {{ or $labels.exported_cluster $labels.cluster }} is over 50 ms. See `rcctl slowlog` and `rcctl hotkeys`."

      - alert: RedCouchConnectionsNearLimit
        expr: redcouch_curr_connections / redcouch_max_connections > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near max_connections. See `rcctl conns list`."

      - alert: RedCouchBuffersNearLimit
        expr: redcouch_buffered_bytes / redcouch_max_buffered_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Large requests wait for memory on {{ $labels.instance }}. Look for slow clients, or raise max_buffered_bytes."

      - alert: RedCouchRequestsWaitForMemory
        expr: min_over_time(redcouch_buffer_waiters[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A namespace holds all of its share of the buffers on {{ $labels.instance }}. `rcctl stats` shows which."

      - alert: RedCouchLoginsFailing
        expr: >-
          sum by (cluster, exported_cluster) (rate(redcouch_auth_errors_total[5m])
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Logins keep failing in {{ or $labels.exported_cluster $labels.cluster }}. A client may have an old password, or someone is guessing."

      - alert: RedCouchCertificateExpiring
        expr: redcouch_certificates_expiring > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A certificate of {{ $labels.instance }} has expired, or soon will. `rcctl doctor` names its file."

      - alert: RedCouchOldServerDown
        expr: >-
          min by (cluster, exported_cluster, server) (redcouch_migration_server_up
          * on (job, instance) group_left (cluster, exported_cluster) redcouch_info) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The keys of the old server {{ $labels.server }} fail in {{ or $labels.exported_cluster $labels.cluster }}. Bring it back, or see `rcctl migrate give-up --help`."

      - alert: RedCouchMigrationHolding
        expr: redcouch_migration_holding > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails a migrating namespace's requests until it learns the stage from etcd. See `rcctl migrate status`."

      - alert: RedCouchConnectionPanic
        expr: increase(redcouch_connection_panics_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A fault in {{ $labels.instance }} closed a connection. Its log has the stack."
