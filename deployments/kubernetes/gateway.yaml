# Three gateways in front of a Redis and an etcd that you already run. Set the
# image and the ConfigMap, and create the Secrets as docs/deploying.md shows.
# `make generate` writes this file from the Helm chart.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: redcouch
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: redcouch}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
      ports:
        - port: 11210
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: redcouch}
      ports:
        - port: 11290
    - from:
        - namespaceSelector: {}
      ports:
        - port: 11280
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redcouch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: redcouch}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: redcouch
data:
  gateway.yaml: |
    admin: 0.0.0.0:11290
    admin-tls-ca: /tls/ca.crt
    admin-tls-cert: /tls/tls.crt
    admin-tls-key: /tls/tls.key
    admin-token-file: /secrets/admin-token
    cluster: default
    data-dir: /data/gateway
    drain-timeout: 20s
    etcd: etcd:2379
    first-user-file: /users/default
    http: 0.0.0.0:11280
    listen: 0.0.0.0:11210
    log-format: json
    redis: redis://redis:6379
    redis-password-file: /redis/default
    settings:
      auth_required: true
---
# Clients connect here.
apiVersion: v1
kind: Service
metadata:
  name: redcouch
spec:
  selector: {app.kubernetes.io/name: redcouch}
  ports:
    - {name: memcached, port: 11210, targetPort: memcached}
---
# For clients that find their servers in DNS. It lists only the pods that serve.
apiVersion: v1
kind: Service
metadata:
  name: redcouch-ready
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: redcouch}
  ports:
    - {name: memcached, port: 11210, targetPort: memcached}
---
# Names each pod for the others. A drained pod keeps its name, so that it can be undrained.
apiVersion: v1
kind: Service
metadata:
  name: redcouch-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: redcouch}
  ports:
    - {name: admin, port: 11290, targetPort: admin}
    - {name: http, port: 11280, targetPort: http}
---
# A StatefulSet gives each pod a DNS name, which one wildcard certificate covers.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redcouch
spec:
  serviceName: redcouch-nodes
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: redcouch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: redcouch}
      # A gateway follows the settings in its file, but needs a restart for a flag.
      annotations: {checksum/flags: "11c9dfb3dded613045400557039b09ded660e6e59630f92f43874dead968f513"}
    spec:
      # The pause before the drain, the drain, and some to spare.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: redcouch}
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: redcouch}
      containers:
        - name: gateway
          image: "redcouch:1.0.0"
          args:
            - --config=/config/gateway.yaml
            - --node=$(POD_NAME)
            - --advertise=$(POD_NAME).redcouch-nodes.$(POD_NAMESPACE).svc
            - --admin-advertise=$(POD_NAME).redcouch-nodes.$(POD_NAMESPACE).svc:11290
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            # Kubernetes 1.35 and later copy this label from the node.
            - name: REDCOUCH_ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            # These let `kubectl exec POD -- rcctl status` work.
            - {name: RCCTL_ADMIN, value: "$(POD_NAME).redcouch-nodes.$(POD_NAMESPACE).svc:11290"}
            - {name: RCCTL_ADMIN_TOKEN_FILE, value: /secrets/admin-token}
            - {name: RCCTL_ADMIN_TLS_CA, value: /tls/ca.crt}
          ports:
            - {name: memcached, containerPort: 11210}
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
            limits:
              memory: 1536Mi
            requests:
              cpu: "1"
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /config, readOnly: true}
            - {name: users, mountPath: /users, readOnly: true}
            - {name: redis, mountPath: /redis, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: data
          emptyDir: {}
        - name: config
          configMap: {name: redcouch}
        - name: redis
          projected:
            defaultMode: 0440
            sources:
              - secret:
                  items:
                  - key: redis-password
                    path: default
                  name: redcouch
        - name: users
          projected:
            defaultMode: 0440
            sources:
              - secret:
                  items:
                  - key: users
                    path: default
                  name: redcouch-user-app
        - name: secrets
          secret: {secretName: redcouch, defaultMode: 0440}
        - name: tls
          secret: {secretName: redcouch-admin-tls, defaultMode: 0440}
