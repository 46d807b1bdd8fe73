apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "redcouch.name" . }}
data:
  gateway.yaml: |
    {{- include "redcouch.config" . | nindent 4 }}
