{{- $name := include "redcouch.name" . -}}
{{- $pools := include "redcouch.pools" . | fromYaml -}}
{{- $host := printf "$(POD_NAME).%s-nodes.$(POD_NAMESPACE).svc" $name -}}
{{- $flags := omit (include "redcouch.config" . | fromYaml) "settings" -}}
{{- range $flags.namespaces }}{{ $_ := unset . "settings" }}{{ end -}}
{{- $users := list }}{{ $passwords := list -}}
{{- range $namespace, $pool := $pools -}}
  {{- if include "redcouch.logins" (list $ $pool) -}}
    {{- $users = append $users (dict "secret" (dict "name" (print $name "-user-" $pool.user) "items" (list (dict "key" "users" "path" $namespace)))) -}}
  {{- end -}}
  {{- with $pool.redisPassword -}}
    {{- $passwords = append $passwords (dict "secret" (dict "name" .name "items" (list (dict "key" .key "path" $namespace)))) -}}
  {{- end -}}
{{- end -}}
# A StatefulSet gives each pod a DNS name, which one wildcard certificate covers.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
spec:
  serviceName: {{ $name }}-nodes
  replicas: {{ .Values.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{ include "redcouch.labels" . }}
  template:
    metadata:
      labels: {{ include "redcouch.labels" . }}
      # A gateway follows the settings in its file, but needs a restart for a flag.
      annotations: {checksum/flags: {{ toYaml $flags | sha256sum | quote }}}
    spec:
      # The pause before the drain, the drain, and some to spare.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- range $key, $value := dict "imagePullSecrets" .Values.image.pullSecrets "nodeSelector" .Values.nodeSelector "tolerations" .Values.tolerations }}
      {{- with $value }}
      {{ $key }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
        - maxSkew: 1
          topologyKey: {{ . }}
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{ include "redcouch.labels" $ }}
        {{- end }}
      containers:
        - name: gateway
          image: {{ printf "%s:%s" .Values.image.repository (default .Chart.AppVersion .Values.image.tag) | quote }}
          args:
            - --config=/config/gateway.yaml
            - --node=$(POD_NAME)
            - --advertise={{ $host }}
            {{- if .Values.etcd }}
            - --admin-advertise={{ $host }}:11290
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            # Kubernetes 1.35 and later copy this label from the node.
            - name: REDCOUCH_ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            {{- if .Values.etcd }}
            # These let `kubectl exec POD -- rcctl status` work.
            - {name: RCCTL_ADMIN, value: "{{ $host }}:11290"}
            - {name: RCCTL_ADMIN_TOKEN_FILE, value: /secrets/admin-token}
            - {name: RCCTL_ADMIN_TLS_CA, value: /tls/ca.crt}
            {{- end }}
          ports:
            {{- range $pools }}
            - {name: {{ .portName }}, containerPort: {{ int .port }}}
            {{- end }}
            - {name: admin, containerPort: 11290}
            - {name: http, containerPort: 11280}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          lifecycle:
            # The Service stops sending new connections, then SIGTERM drains.
            preStop:
              sleep: {seconds: 5}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /config, readOnly: true}
            {{- if $users }}
            - {name: users, mountPath: /users, readOnly: true}
            {{- end }}
            {{- if $passwords }}
            - {name: redis, mountPath: /redis, readOnly: true}
            {{- end }}
            {{- if .Values.etcd }}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
            {{- end }}
            {{- range .Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - name: data
          emptyDir: {}
        - name: config
          configMap: {name: {{ $name }}}
        {{- range $volume, $sources := dict "users" $users "redis" $passwords }}
        {{- with $sources }}
        - name: {{ $volume }}
          projected:
            defaultMode: 0440
            sources:
              {{- toYaml . | nindent 14 }}
        {{- end }}
        {{- end }}
        {{- if .Values.etcd }}
        - name: secrets
          secret: {secretName: {{ $name }}, defaultMode: 0440}
        - name: tls
          secret: {secretName: {{ $name }}-admin-tls, defaultMode: 0440}
        {{- end }}
        {{- range .Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
