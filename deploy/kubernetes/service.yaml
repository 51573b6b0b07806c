# Headless: its name gives every ready replica, and clients take turns among them.
apiVersion: v1
kind: Service
metadata:
  name: gridrisk
spec:
  clusterIP: None
  selector: {app: gridrisk}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: metrics, port: 9090}
