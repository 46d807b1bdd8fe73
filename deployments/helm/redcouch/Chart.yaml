apiVersion: v2
name: redcouch
description: Gateways that serve memcached clients and Couchbase SDKs from Redis
type: application
version: 1.0.0
appVersion: 1.0.0
# The image has no shell, so the pause before a drain is Kubernetes's own sleep.
kubeVersion: ">=1.30.0-0"
