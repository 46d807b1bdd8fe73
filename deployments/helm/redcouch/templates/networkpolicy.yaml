{{- if .Values.networkPolicy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "redcouch.name" . }}
spec:
  podSelector:
    matchLabels: {{ include "redcouch.labels" . }}
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- toYaml .Values.networkPolicy.clients | nindent 8 }}
      ports:
        {{- range include "redcouch.pools" . | fromYaml }}
        - port: {{ int .port }}
        {{- end }}
    - from:
        - podSelector:
            matchLabels: {{ include "redcouch.labels" . }}
      ports:
        - port: 11290
    - from:
        {{- toYaml .Values.networkPolicy.scrapers | nindent 8 }}
      ports:
        - port: 11280
{{- end }}
