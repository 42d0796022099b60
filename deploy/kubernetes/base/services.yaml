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
# One address for each ready replica, for a proxy that spreads calls.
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
---
# For Prometheus. A replica that is not ready stays listed, or no alert could say that it is down.
apiVersion: v1
kind: Service
metadata:
  name: lotfit-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: lotfit}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
