# One pod a station: copy this file for each, with its name, its stream and its sender's address.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rtsource-booth1
data:
  settings.toml: |
    band = [8, 13]
  # Multicast does not reach a pod, so the sender is named. The pod must reach its ports 16571 to 16604.
  lsl_api.cfg: |
    [lab]
    KnownPeers = {booth1-acquisition.example}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rtsource-booth1
spec:
  replicas: 1
  strategy: { type: Recreate }  # Two pods would publish on the same topics.
  selector:
    matchLabels: { app: rtsource, station: booth1 }
  template:
    metadata:
      labels: { app: rtsource, station: booth1 }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 10001 }
      containers:
        - name: rtsource
          image: rtsource:0.1.0
          args:
            - serve
            - --station=booth1
            - --stream=booth1-eeg
            - --host=0.0.0.0
            - --mqtt=mqtt://booth1@mosquitto:1883
            - --config=/etc/rtsource/settings.toml
          env:
            - { name: LSLAPICFG, value: /etc/rtsource/lsl_api.cfg }
          envFrom:
            - secretRef: { name: rtsource-booth1 }  # RTSOURCE_TOKEN and RTSOURCE_MQTT_PASSWORD
          ports:
            - { name: http, containerPort: 8000 }
          resources:
            requests: { cpu: "1", memory: 600Mi }
            limits: { memory: 2Gi }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/rtsource, readOnly: true }
            - { name: cache, mountPath: /var/cache/rtsource }
      volumes:
        - { name: settings, configMap: { name: rtsource-booth1 } }
        - { name: cache, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: rtsource-booth1
spec:
  selector: { app: rtsource, station: booth1 }
  publishNotReadyAddresses: true  # The viewer has to be reachable to say why there are no maps.
  ports:
    - { name: http, port: 8000, targetPort: http }
