apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
patches:
  - target: {kind: Deployment, name: lotfit}
    path: deployment.patch.yaml
  - target: {kind: HorizontalPodAutoscaler, name: lotfit}
    path: scaling.patch.yaml
