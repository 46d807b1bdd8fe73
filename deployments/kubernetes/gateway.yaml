# Three gateways in front of a Redis and an etcd that you already run. Set the
# image and the ConfigMap, and create the Secrets as docs/deploying.md shows.
apiVersion: v1
kind: ConfigMap
metadata:
  name: redcouch
data:
  REDCOUCH_REDIS: redis://redis:6379
  REDCOUCH_ETCD: etcd:2379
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
    spec:
      # The pause before the drain, the drain, and some to spare.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      # Service links would set variables that start with REDCOUCH_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: redcouch}
      containers:
        - name: gateway
          image: redcouch:1.0.0
          args:
            - --node=$(POD_NAME)
            - --listen=0.0.0.0:11210
            - --advertise=$(POD_NAME).redcouch-nodes.$(POD_NAMESPACE).svc:11210
            - --admin=0.0.0.0:11290
            - --admin-advertise=$(POD_NAME).redcouch-nodes.$(POD_NAMESPACE).svc:11290
            - --admin-token-file=/secrets/admin-token
            - --admin-tls-cert=/tls/tls.crt
            - --admin-tls-key=/tls/tls.key
            - --admin-tls-ca=/tls/ca.crt
            - --redis-password-file=/secrets/redis-password
            - --http=0.0.0.0:11280
            - --data-dir=/data/gateway
            - --drain-timeout=20s
            - --log-format=json
          envFrom:
            - configMapRef: {name: redcouch}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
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
            requests: {cpu: "1", memory: 512Mi}
            # Twice max_buffered_bytes for the garbage collector, and the connections.
            limits: {memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: data
          emptyDir: {}
        - name: secrets
          secret: {secretName: redcouch, defaultMode: 0440}
        - name: tls
          secret: {secretName: redcouch-admin-tls, defaultMode: 0440}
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
# Names each pod. A drained pod keeps its name, so that it can be undrained.
apiVersion: v1
kind: Service
metadata:
  name: redcouch-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: redcouch}
  ports:
    - {name: memcached, port: 11210, targetPort: memcached}
    - {name: admin, port: 11290, targetPort: admin}
    - {name: http, port: 11280, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redcouch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: redcouch}
