apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gridrisk
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: gridrisk}
