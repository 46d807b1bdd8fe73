{{- $name := include "redcouch.name" . -}}
# Clients connect here.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
spec:
  selector: {{ include "redcouch.labels" . }}
  ports:
    {{- include "redcouch.clientPorts" . }}
---
# For clients that find their servers in DNS. It lists only the pods that serve.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-ready
spec:
  clusterIP: None
  selector: {{ include "redcouch.labels" . }}
  ports:
    {{- include "redcouch.clientPorts" . }}
---
# Names each pod for the others. A drained pod keeps its name, so that it can be undrained.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{ include "redcouch.labels" . }}
  ports:
    - {name: admin, port: 11290, targetPort: admin}
    - {name: http, port: 11280, targetPort: http}
