# A quiet control room, and then an incident: waves of group messages, alerts that
# want a read receipt, photographs, and data from sensors. All of it is protected.
version: 1
name: incident burst
clients: 200
tls: true
protection: true

arrivals:
  - {shape: poisson, rate: 5, duration: 10s}
  - {shape: burst, rate: 20, to: 150, every: 10s, length: 2s, duration: 30s}
  - {shape: ramp, rate: 60, to: 5, duration: 20s}

mix:
  - name: crew chat
    service: sds-session
    weight: 55
    group-size: 8
    sizes:
      - {size: 10-160, weight: 9}
      - {size: 160-4000, weight: 1}
  - {name: all units, service: sds-session, weight: 5, group-size: 100, size: 50-500}
  - {name: alert, service: standalone-sds, weight: 8, size: 80-300, disposition: delivery-and-read}
  - {name: photograph, service: fd, weight: 1, group-size: 4, size: 100000-1500000, disposition: delivery}
  - {name: sensors, service: ip-connectivity, weight: 31, sessions: 20, size: 60-1200}

thresholds:
  loss: 0.01%
  errors: 0.1%
  latency:
    - {of: delivery, percentile: 95, limit: 1s}
    - {of: disposition, percentile: 99, limit: 3s}
