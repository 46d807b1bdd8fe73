# From the root of the checkout:
#   docker build -f deployments/Dockerfile --build-arg VERSION=1.0.0 -t redcouch:1.0.0 .
FROM golang:1.26 AS build
ENV CGO_ENABLED=0
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN go build -trimpath -ldflags "-s -w -X main.version=$VERSION -X main.defaultHost=0.0.0.0" -o /out/ ./cmd/gateway ./cmd/rcctl
RUN mkdir -p /state/data && chmod 0700 /state/data

FROM build AS build-etcd
RUN go build -trimpath -o /etcd go.etcd.io/etcd/server/v3

# The etcd of compose.yaml, at the version that the gateway is tested with.
FROM scratch AS etcd
COPY --from=build-etcd /etcd /usr/local/bin/
COPY --from=build --chown=65532:65532 /state/ /
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/etcd"]

FROM scratch AS gateway
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /usr/local/bin/
COPY --from=build --chown=65532:65532 /state/ /
USER 65532:65532
ENV REDCOUCH_DATA_DIR=/data
VOLUME /data
EXPOSE 11210
ENTRYPOINT ["/usr/local/bin/gateway"]
