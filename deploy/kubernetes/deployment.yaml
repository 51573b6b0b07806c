# Needs two secrets: gridrisk-tls (tls.crt and tls.key) and gridrisk-tokens (tokens).
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridrisk
spec:
  selector:
    matchLabels: {app: gridrisk}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app: gridrisk}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9090"}
    spec:
      automountServiceAccountToken: false
      # Otherwise the service's own variables, such as GRIDRISK_PORT, would sit among the settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: gridrisk}
      containers:
        - name: gridrisk
          image: gridrisk:0.1.0
          env:
            - {name: GRIDRISK_TLS_CERT, value: /secrets/tls.crt}
            - {name: GRIDRISK_TLS_KEY, value: /secrets/tls.key}
            - {name: GRIDRISK_ACCEPTED_TOKENS, value: /secrets/tokens}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9090}
          # Probes cannot speak TLS, so they have a port of their own.
          startupProbe: {grpc: {port: 50052}, periodSeconds: 2, failureThreshold: 60}
          readinessProbe: {grpc: {port: 50052}, periodSeconds: 5, timeoutSeconds: 3, failureThreshold: 2}
          livenessProbe: {grpc: {port: 50052}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 3}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          projected:
            defaultMode: 0440
            sources:
              - secret: {name: gridrisk-tls}
              - secret: {name: gridrisk-tokens}
