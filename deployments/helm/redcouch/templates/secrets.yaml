{{- /*
A Secret is rendered only while it is missing, and Helm is told to keep it. So no
upgrade touches one. It is immutable, so that the API server also refuses new
random contents from a rendering that could not look it up.
*/ -}}
{{- define "redcouch.secret" -}}
{{- if not (lookup "v1" "Secret" .namespace .name) }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ .name }}
  annotations: {helm.sh/resource-policy: keep}
immutable: true
data:
  {{- range $key, $value := .data }}
  {{ $key }}: {{ b64enc $value }}
  {{- end }}
{{- end }}
{{- end -}}

{{- if .Values.generateSecrets }}
{{- $name := include "redcouch.name" . }}
{{- $secrets := dict }}
{{- range include "redcouch.pools" . | fromYaml }}
  {{- if include "redcouch.logins" (list $ .) }}
    {{- $password := randAlphaNum 32 }}
    {{- $_ := set $secrets (print $name "-user-" .user) (dict "username" .user "password" $password "users" (print .user ":" $password)) }}
  {{- end }}
{{- end }}
{{- if .Values.etcd }}
  {{- $ca := genCA (print $name "-ca") 3650 }}
  {{- $certificate := genSignedCert $name nil (list (printf "*.%s-nodes.%s.svc" $name .Release.Namespace) "localhost") 3650 $ca }}
  {{- $_ := set $secrets $name (dict "admin-token" (randAlphaNum 48)) }}
  {{- $_ := set $secrets (print $name "-admin-tls") (dict "tls.crt" $certificate.Cert "tls.key" $certificate.Key "ca.crt" $ca.Cert) }}
{{- end }}
{{- range $secret, $data := $secrets }}
{{- include "redcouch.secret" (dict "namespace" $.Release.Namespace "name" $secret "data" $data) }}
{{- end }}
{{- end }}
