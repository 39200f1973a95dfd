# 2,000 vehicles and their dispatchers. Each vehicle reports its position about
# every five seconds in a session, and now and then sends a status that wants confirming.
version: 1
name: vehicle locations
clients: 4000

arrivals:
  - {shape: ramp, rate: 0, to: 400, duration: 10s} # the shift begins
  - {shape: poisson, rate: 400, duration: 50s}

mix:
  - {name: position, service: sds-session, weight: 98, size: 40-90}
  - {name: status, service: standalone-sds, weight: 2, size: 10-160, disposition: delivery}

thresholds:
  loss: 0%
  errors: 0.1%
  latency:
    - {of: delivery, percentile: 99, limit: 500ms}
