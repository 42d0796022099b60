apiVersion: apps/v1
kind: Deployment
metadata:
  name: lotfit
spec:
  # No `replicas`: the autoscaler owns the number.
  selector:
    matchLabels: {app.kubernetes.io/name: lotfit}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lotfit}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # Otherwise the Service named lotfit would set LOTFIT_PORT to "tcp://...".
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 50  # more than drain and grace together
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: lotfit}
      containers:
        - name: lotfit
          image: lotfit:cpu
          args: [serve]
          env:
            - {name: LOTFIT_PORT, value: "50051"}
            - {name: LOTFIT_HEALTH_PORT, value: "50052"}
            - {name: LOTFIT_METRICS_PORT, value: "9464"}
            - {name: LOTFIT_TLS_CERT, value: /etc/lotfit/tls.crt}
            - {name: LOTFIT_TLS_KEY, value: /etc/lotfit/tls.key}
            - {name: LOTFIT_TOKEN_FILE, value: /etc/lotfit/tokens}
            - {name: LOTFIT_DRAIN, value: "10"}
            - {name: LOTFIT_GRACE, value: "30"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          # Probes use the plaintext health port, since the kubelet has no client certificate and
          # older ones speak no TLS. The startup probe allows five minutes to compile.
          startupProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 60
          readinessProbe:
            grpc: {port: 50052, service: lotfit.v1.FitService}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe:
            grpc: {port: 50052}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: credentials, mountPath: /etc/lotfit, readOnly: true}
            - {name: kernels, mountPath: /var/cache/lotfit}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: credentials
          secret:
            secretName: lotfit
            defaultMode: 288  # 0440
        - {name: kernels, emptyDir: {sizeLimit: 2Gi}}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
