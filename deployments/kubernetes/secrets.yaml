# The Secrets that gateway.yaml mounts. Fill them in outside version control, or
# create them as docs/deploying.md shows. A gateway does not start on empty ones.
apiVersion: v1
kind: Secret
metadata:
  name: redcouch
stringData:
  admin-token: ""
  redis-password: ""
---
# The certificate names *.redcouch-nodes.NAMESPACE.svc.
apiVersion: v1
kind: Secret
metadata:
  name: redcouch-admin-tls
type: kubernetes.io/tls
stringData:
  tls.crt: ""
  tls.key: ""
  ca.crt: ""
