apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: lotfit
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: lotfit}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    # A new replica compiles for up to two minutes, which must not count as more load.
    scaleUp: {stabilizationWindowSeconds: 120}
    scaleDown: {stabilizationWindowSeconds: 600}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lotfit
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: lotfit}
