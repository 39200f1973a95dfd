# From the top of the checkout:  docker build -f deploy/Dockerfile -t mcdspec .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /image/mcdspec ./cmd/mcdspec && mkdir -m 1777 /image/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /image /
COPY examples/load /profiles
USER 65532:65532
ENTRYPOINT ["/mcdspec"]
