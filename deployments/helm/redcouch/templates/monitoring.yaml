{{- $name := include "redcouch.name" . -}}
{{- with .Values.monitoring }}
{{- if .podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}
  labels: {{ toJson .labels }}
spec:
  selector:
    matchLabels: {{ include "redcouch.labels" $ }}
  podMetricsEndpoints:
    - port: http
      # The alerts know the gateways by this job.
      relabelings:
        - {targetLabel: job, replacement: redcouch, action: replace}
{{- end }}
{{- if .rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  labels: {{ toJson .labels }}
spec:
  {{- $.Files.Get "files/alerts.yml" | nindent 2 }}
{{- end }}
{{- if .dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  labels: {{ toJson (merge (dict "grafana_dashboard" "1") .labels) }}
data:
  redcouch.json: {{ $.Files.Get "files/dashboard.json" | toJson }}
{{- end }}
{{- end }}
