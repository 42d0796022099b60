- op: replace
  path: /spec/template/spec/containers/0/image
  value: lotfit:cuda
# Fail without a GPU, rather than fit on the CPU unnoticed.
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: {name: LOTFIT_DEVICE, value: gpu}
- op: replace
  path: /spec/template/spec/containers/0/resources
  value:
    requests: {cpu: "2", memory: 4Gi}
    limits: {memory: 8Gi, nvidia.com/gpu: "1"}
- op: add
  path: /spec/template/spec/tolerations
  value:
    - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
# A rollout must not wait for a spare GPU.
- op: replace
  path: /spec/strategy/rollingUpdate
  value: {maxSurge: 0, maxUnavailable: 1}
