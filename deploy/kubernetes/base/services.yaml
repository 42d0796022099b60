# Spreads connections, which suits many small callers.
apiVersion: v1
kind: Service
metadata:
  name: lotfit
spec:
  selector: {app.kubernetes.io/name: lotfit}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# One address for each ready replica, for a proxy that spreads calls and for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: lotfit-replicas
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: lotfit}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
