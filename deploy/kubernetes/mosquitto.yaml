# The shared broker. The secret `mosquitto` holds mosquitto.conf, acl and passwords.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mosquitto
spec:
  replicas: 1
  selector:
    matchLabels: { app: mosquitto }
  template:
    metadata:
      labels: { app: mosquitto }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: mosquitto
          image: eclipse-mosquitto:2
          ports:
            - { name: mqtt, containerPort: 1883 }
          readinessProbe:
            tcpSocket: { port: mqtt }
          volumeMounts:
            # One by one, since a mounted secret's files are links, and Mosquitto 2.1 refuses those.
            - { name: config, mountPath: /mosquitto/config/mosquitto.conf, subPath: mosquitto.conf, readOnly: true }
            - { name: config, mountPath: /mosquitto/config/acl, subPath: acl, readOnly: true }
            - { name: config, mountPath: /mosquitto/config/passwords, subPath: passwords, readOnly: true }
      volumes:
        - { name: config, secret: { secretName: mosquitto } }
---
apiVersion: v1
kind: Service
metadata:
  name: mosquitto
spec:
  selector: { app: mosquitto }
  ports:
    - { name: mqtt, port: 1883, targetPort: mqtt }
