VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
TOOLS     := $(CURDIR)/.tools

.PHONY: build run test test-clients soak bench lint generate check-generated tools release clean

# Builds bin/gateway and bin/rcctl.
build:
	go build -ldflags '-X main.version=$(VERSION)' -o bin/ ./cmd/gateway ./cmd/rcctl

# Starts Redis Cluster, etcd and three gateways on loopback, until Ctrl-C.
run:
	@scripts/install run || true
	@echo 'Building. The first time takes a few minutes.'
	@go build -o bin/ ./internal/demo
	@exec bin/demo

test:
	@scripts/install test deploy
	go test -race -timeout 15m ./...

# Runs real client libraries against real gateways.
test-clients:
	@scripts/install clients
	cd integration/clients && npm ci --no-audit --no-fund
	go test -race -timeout 10m -tags clients ./integration/clients/... ./integration/couchbase/...

soak:
	@scripts/install test
	go test -count 1 -timeout 0 -v -tags soak ./integration/soak $(ARGS)

# Compares the gateway with twemproxy. ARGS=-h lists the options.
bench:
	@scripts/install bench
	go run ./internal/bench $(ARGS)

lint: tools
	$(TOOLS)/golangci-lint run ./...
	go vet -tags clients,soak ./...
	$(TOOLS)/buf lint

generate: tools
	PATH="$(TOOLS):$$PATH" buf generate

check-generated: tools
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	cp -R buf.yaml buf.gen.yaml proto "$$fresh" && find "$$fresh" -name '*.pb.go' -delete && \
	(cd "$$fresh" && PATH="$(TOOLS):$$PATH" buf generate) && \
	{ diff -r proto "$$fresh/proto" || { echo 'The generated code is out of date. Run make generate.'; exit 1; }; }

tools: $(TOOLS)/built

$(TOOLS)/built: tools/go.mod tools/go.sum
	cd tools && GOBIN="$(TOOLS)" go install tool
	@touch "$@"

# Writes archives and SHA256SUMS to dist/.
release:
	scripts/release '$(VERSION)' dist $(PLATFORMS)

clean:
	rm -rf bin dist .tools integration/clients/node_modules
