# A gateway beside an application that expects memcached on 127.0.0.1:11211. It
# needs no etcd, and every such pod shares the items in Redis.
apiVersion: v1
kind: Pod
metadata:
  name: shop
spec:
  initContainers:
    - name: gateway
      image: redcouch:1.0.0
      restartPolicy: Always  # It starts before the application, and stops after it.
      args:
        - --listen=127.0.0.1:11211
        - --redis=redis://redis:6379
        - --cluster=shop
        - --http=0.0.0.0:11280
      ports:
        - {name: http, containerPort: 11280}
      startupProbe:
        httpGet: {path: /readyz, port: http}
        periodSeconds: 1
        failureThreshold: 60
      volumeMounts:
        - {name: data, mountPath: /data}
  containers:
    - name: application
      image: shop
  volumes:
    - name: data
      emptyDir: {}
