# Every service at a steady, modest rate, to find what grows with time.
version: 1
name: soak
clients: 100

arrivals:
  - {shape: poisson, rate: 500, duration: 10m}

mix:
  - {service: sds-session, weight: 60, size: 100-3000, disposition: delivery}
  - {service: sds-session, weight: 5, group-size: 10}
  - {service: mbms, weight: 12, group-size: 5, sessions: 1}
  - {service: ip-connectivity, weight: 21, sessions: 10, size: 60-1200}
  - {service: standalone-sds, weight: 1.8, disposition: delivery}
  - {service: fd, weight: 0.2, size: 20000-200000}
