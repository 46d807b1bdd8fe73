apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "redcouch.name" . }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ include "redcouch.labels" . }}
