# Two large groups on MBMS, at a rate that goes up in steps, to see where delay sets in.
version: 1
name: broadcast steps
clients: 200

arrivals:
  - {shape: step, rate: 10, to: 50, steps: 5, duration: 50s}

mix:
  - {service: mbms, group-size: 100, size: 100-1000}

thresholds:
  loss: 0.1%
  latency:
    - {percentile: 99, limit: 300ms}
