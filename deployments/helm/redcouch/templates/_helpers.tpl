{{- define "redcouch.name" -}}
{{- ternary .Release.Name (print .Release.Name "-redcouch") (contains "redcouch" .Release.Name) | trunc 40 | trimSuffix "-" -}}
{{- end -}}

{{- define "redcouch.labels" -}}
{app.kubernetes.io/name: {{ include "redcouch.name" . }}}
{{- end -}}

{{/* Every pool by its namespace, the default one too. */}}
{{- define "redcouch.pools" -}}
{{- $pools := deepCopy .Values.pools -}}
{{- $_ := set $pools "default" (pick .Values "port" "redis" "redisPassword" "settings") -}}
{{- $taken := dict "11280" "metrics" "11290" "the admin API" -}}
{{- range $name, $pool := $pools -}}
  {{- $port := toString (int $pool.port) -}}
  {{- with get $taken $port }}{{ fail (printf "the pool %s and %s both have the port %s" $name . $port) }}{{ end -}}
  {{- $_ := set $taken $port (print "the pool " $name) -}}
  {{- $_ := set $pool "portName" (ternary "memcached" $name (eq $name "default")) -}}
  {{- $_ := set $pool "user" (ternary "app" $name (eq $name "default")) -}}
{{- end -}}
{{- toYaml $pools -}}
{{- end -}}

{{/* The gateway's --config file. */}}
{{- define "redcouch.config" -}}
{{- $file := dict "cluster" (print .Release.Namespace "." (include "redcouch.name" .)) "http" "0.0.0.0:11280" "data-dir" "/data/gateway" "drain-timeout" "20s" "log-format" "json" -}}
{{- with .Values.etcd -}}
  {{- $_ := merge $file (dict "etcd" . "admin" "0.0.0.0:11290" "admin-token-file" "/secrets/admin-token" "admin-tls-cert" "/tls/tls.crt" "admin-tls-key" "/tls/tls.key" "admin-tls-ca" "/tls/ca.crt") -}}
{{- end -}}
{{- range $name, $pool := include "redcouch.pools" . | fromYaml -}}
  {{- $keys := pick $pool "redis" "settings" -}}
  {{- $_ := set $keys "listen" (printf "0.0.0.0:%d" (int $pool.port)) -}}
  {{- if include "redcouch.logins" (list $ $pool) }}{{ $_ := set $keys "first-user-file" (print "/users/" $name) }}{{ end -}}
  {{- if $pool.redisPassword }}{{ $_ := set $keys "redis-password-file" (print "/redis/" $name) }}{{ end -}}
  {{- $_ := merge $file (ternary $keys (dict "namespaces" (dict $name $keys)) (eq $name "default")) -}}
{{- end -}}
{{- toYaml (mergeOverwrite $file .Values.flags) -}}
{{- end -}}

{{/* Not empty if a pool's clients must log in. It takes the root and the pool. */}}
{{- define "redcouch.logins" -}}
{{- $value := dig "settings" "auth_required" (first .).Values.settings.auth_required (last .) -}}
{{- if not (has (lower (toString $value)) (list "false" "off" "no" "0")) }}yes{{ end -}}
{{- end -}}

{{- define "redcouch.clientPorts" -}}
{{- range include "redcouch.pools" . | fromYaml }}
    - {name: {{ .portName }}, port: {{ int .port }}, targetPort: {{ .portName }}}
{{- end -}}
{{- end -}}
