- op: replace
  path: /spec/maxReplicas
  value: 4
