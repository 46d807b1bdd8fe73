# Run with: promtool test rules alerts_test.yml
#
# The cluster "bad" has each fault and the cluster "good" has none, although it has more
# traffic. So each case shows its alert both firing and quiet.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: every fault of a gateway that runs
    interval: 1m
    input_series:
      - {series: 'redcouch_info{job="redcouch", instance="b", cluster="bad"}', values: 1x30}
      - {series: 'redcouch_info{job="redcouch", instance="g", cluster="good"}', values: 1x30}
      - {series: 'up{job="redcouch", instance="b"}', values: 0x30}
      - {series: 'up{job="redcouch", instance="g"}', values: 1x30}
      - {series: 'redcouch_ready{job="redcouch", instance="b"}', values: 0x30}
      - {series: 'redcouch_ready{job="redcouch", instance="g"}', values: 1x30}
      - {series: 'redcouch_namespaces_refused{job="redcouch", instance="b"}', values: 1x30}
      - {series: 'redcouch_namespaces_refused{job="redcouch", instance="g"}', values: 0x30}
      - {series: 'redcouch_shard_up{job="redcouch", instance="b", backend="sessions", shard="r:1"}', values: 0x30}
      - {series: 'redcouch_shard_up{job="redcouch", instance="g", backend="sessions", shard="r:1"}', values: 1x30}
      - {series: 'redcouch_shard_up{job="redcouch", instance="b", backend="default", shard="r:2"}', values: 1x30}
      - {series: 'redcouch_shard_up{job="redcouch", instance="g", backend="default", shard="r:2"}', values: 1x30}
      - {series: 'redcouch_store_up{job="redcouch", instance="b", backend="sessions"}', values: 0x30}
      - {series: 'redcouch_store_up{job="redcouch", instance="g", backend="sessions"}', values: 1x30}
      - {series: 'redcouch_etcd_up{job="redcouch", instance="b"}', values: 1x14 0x15}
      - {series: 'redcouch_etcd_up{job="redcouch", instance="g"}', values: 1x30}
      - {series: 'redcouch_etcd_alarm{job="redcouch", instance="b", alarm="NOSPACE"}', values: 1x30}
      - {series: 'redcouch_etcd_alarm{job="redcouch", instance="g", alarm="NOSPACE"}', values: 0x30}
      - {series: 'redcouch_nodes_out_of_touch{job="redcouch", instance="b"}', values: 1x30}
      - {series: 'redcouch_nodes_out_of_touch{job="redcouch", instance="g"}', values: 0x30}
      - {series: 'redcouch_operations_total{job="redcouch", instance="b", result="ok"}', values: 0+60x30}
      - {series: 'redcouch_operations_total{job="redcouch", instance="g", result="ok"}', values: 0+600000x30}
      - {series: 'redcouch_operations_total{job="redcouch", instance="b", result="error"}', values: 0+60x30}
      - {series: 'redcouch_operations_total{job="redcouch", instance="g", result="error"}', values: 0+60x30}
      - {series: 'redcouch_namespace_operations_total{job="redcouch", instance="b", namespace="shop"}', values: 0+120x30}
      - {series: 'redcouch_namespace_operations_total{job="redcouch", instance="g", namespace="shop"}', values: 0+600000x30}
      - {series: 'redcouch_namespace_errors_total{job="redcouch", instance="b", namespace="shop"}', values: 0+60x30}
      - {series: 'redcouch_namespace_errors_total{job="redcouch", instance="g", namespace="shop"}', values: 0+60x30}
      - {series: 'redcouch_operation_duration_seconds_bucket{job="redcouch", instance="b", le="0.01"}', values: 0x30}
      - {series: 'redcouch_operation_duration_seconds_bucket{job="redcouch", instance="g", le="0.01"}', values: 0+600000x30}
      - {series: 'redcouch_operation_duration_seconds_bucket{job="redcouch", instance="b", le="1"}', values: 0+120x30}
      - {series: 'redcouch_operation_duration_seconds_bucket{job="redcouch", instance="g", le="1"}', values: 0+600000x30}
      - {series: 'redcouch_operation_duration_seconds_bucket{job="redcouch", instance="b", le="+Inf"}', values: 0+120x30}
      - {series: 'redcouch_operation_duration_seconds_bucket{job="redcouch", instance="g", le="+Inf"}', values: 0+600000x30}
      - {series: 'redcouch_curr_connections{job="redcouch", instance="b"}', values: 95x30}
      - {series: 'redcouch_curr_connections{job="redcouch", instance="g"}', values: 85x30}
      - {series: 'redcouch_max_connections{job="redcouch", instance="b"}', values: 100x30}
      - {series: 'redcouch_max_connections{job="redcouch", instance="g"}', values: 100x30}
      - {series: 'redcouch_buffered_bytes{job="redcouch", instance="b"}', values: 95x30}
      - {series: 'redcouch_buffered_bytes{job="redcouch", instance="g"}', values: 85x30}
      - {series: 'redcouch_max_buffered_bytes{job="redcouch", instance="b"}', values: 100x30}
      - {series: 'redcouch_max_buffered_bytes{job="redcouch", instance="g"}', values: 100x30}
      - {series: 'redcouch_buffer_waiters{job="redcouch", instance="b"}', values: 1x30}
      - {series: 'redcouch_buffer_waiters{job="redcouch", instance="g"}', values: 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0 1 1 0}
      - {series: 'redcouch_auth_errors_total{job="redcouch", instance="b"}', values: 0+60x30}
      - {series: 'redcouch_auth_errors_total{job="redcouch", instance="g"}', values: 0+6x30}
      - {series: 'redcouch_certificates_expiring{job="redcouch", instance="b"}', values: 1x30}
      - {series: 'redcouch_certificates_expiring{job="redcouch", instance="g"}', values: 0x30}
      - {series: 'redcouch_migration_server_up{job="redcouch", instance="b", server="m:1"}', values: 0x30}
      - {series: 'redcouch_migration_server_up{job="redcouch", instance="g", server="m:1"}', values: 1x30}
      - {series: 'redcouch_migration_holding{job="redcouch", instance="b"}', values: 1x30}
      - {series: 'redcouch_migration_holding{job="redcouch", instance="g"}', values: 0x24 1 0x5}
      - {series: 'redcouch_connection_panics_total{job="redcouch", instance="b"}', values: 0x20 1x10}
      - {series: 'redcouch_connection_panics_total{job="redcouch", instance="g"}', values: 3x30}
    promql_expr_test:
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchGatewayDown", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNoGatewayReady", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNamespaceRefused", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchShardDown", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad", backend="sessions", shard="r:1"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchStoreUnreachable", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b", backend="sessions"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchEtcdUnreachable", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchEtcdAlarm", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad", alarm="NOSPACE"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchOperationsFailing", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNamespaceFailing", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad", namespace="shop"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchSlow", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchConnectionsNearLimit", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchBuffersNearLimit", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchRequestsWaitForMemory", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchLoginsFailing", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchCertificateExpiring", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchOldServerDown", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{cluster="bad", server="m:1"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchMigrationHolding", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchConnectionPanic", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="b"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNodeOutOfTouch", alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{cluster="bad"}', value: 1}]
      # A node without etcd knows only what it saw last.
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNodeOutOfTouch", alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNoGatewayFound", alertstate="firing"})
        eval_time: 25m
        exp_samples: []

  - name: service discovery forgets the pods of one cluster, and then of the other
    interval: 1m
    input_series:
      - {series: 'redcouch_info{job="redcouch", instance="b", cluster="east", exported_cluster="bad"}', values: 1x4 stale}
      - {series: 'redcouch_ready{job="redcouch", instance="b", cluster="east"}', values: 1x4 stale}
      - {series: 'redcouch_info{job="redcouch", instance="g", cluster="east", exported_cluster="good"}', values: 1x14 stale}
      - {series: 'redcouch_ready{job="redcouch", instance="g", cluster="east"}', values: 1x14 stale}
    promql_expr_test:
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNoGatewayReady", alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNoGatewayReady", alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{cluster="east", exported_cluster="bad"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNoGatewayReady", alertstate="firing"})
        eval_time: 3h
        exp_samples: [{labels: '{cluster="east", exported_cluster="bad"}', value: 1}, {labels: '{cluster="east", exported_cluster="good"}', value: 1}]
      - expr: sum without (alertname, alertstate, severity, job) (ALERTS{alertname="RedCouchNoGatewayFound", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
    alert_rule_test:
      - alertname: RedCouchNoGatewayFound
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Prometheus scrapes no gateway at all. Check that they run with --http, and the scrape job.
      - alertname: RedCouchNoGatewayReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, cluster: east, exported_cluster: bad}
            exp_annotations:
              summary: No gateway of the cluster bad takes clients. Start one, or run `rcctl doctor`.
