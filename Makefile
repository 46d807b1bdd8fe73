VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
TOOLS     := $(CURDIR)/.tools
CORES     := $(shell getconf _NPROCESSORS_ONLN)

# Everything is compiled as for a release or as for the tests. A third way would
# compile every dependency again, which takes minutes.
RELEASE := CGO_ENABLED=0 GOFLAGS="$$(go env GOFLAGS) -trimpath"
TESTED  := GOFLAGS="$$(go env GOFLAGS) -race"
# The tests mostly wait for servers. They run programs, which Go's cache of
# results knows nothing of. `make lint` runs vet. The race detector would sleep for
# a second at each exit.
TEST := GORACE=atexit_sleep_ms=0 go test -race -vet=off -count 1 -p 3 -parallel 4 -timeout 20m
# These fill links of a given speed, which a gateway cannot tell from a busy machine.
# So they run alone.
ALONE := integration/overload

.PHONY: build run demo-migration test test-clients test-servers soak bench lint generate check-generated check-api check-chart tools release clean

# Builds bin/gateway and bin/rcctl.
build:
	$(RELEASE) go build -ldflags '-X main.version=$(VERSION)' -o bin/ ./cmd/gateway ./cmd/rcctl

# Starts Redis Cluster, etcd and three gateways on loopback, until Ctrl-C. Debian's
# redis-server is only a service and a link to a program of redis-tools, so the link
# is made here.
run:
	@scripts/install run || true
	@mkdir -p $(TOOLS)/run && if server=$$(command -v redis-check-rdb); then ln -sf "$$server" $(TOOLS)/run/redis-server; fi
	@echo 'Building. The first time takes a few minutes.'
	@$(RELEASE) go build -o bin/ ./dev/demo
	@PATH="$$PATH:$(TOOLS)/run" exec bin/demo

# Moves a running application from memcached to Redis, on loopback.
demo-migration:
	@scripts/install moving
	@echo 'Building. The first time takes a few minutes.'
	@$(RELEASE) go build -o bin/ ./dev/moving
	@exec bin/moving $(ARGS)

# Compiling first, with one thread for each package, takes the least CPU, and
# keeps the compiler from starving a test's servers.
test:
	@scripts/install test deploy
	$(TESTED) GOMAXPROCS=1 go build -p $(CORES) ./...
	$(RELEASE) GOMAXPROCS=1 go build -p $(CORES) ./cmd/... ./dev/demo
	$(TEST) ./$(ALONE)
	$(TEST) $$(go list ./... | grep -v '/$(ALONE)$$')

# Runs real client libraries against real gateways. The lock file pins them. It
# lacks the Couchbase SDK's optional Windows binary, which `npm ci` would demand.
test-clients:
	@scripts/install clients
	cd integration/clients && npm install --no-save --no-audit --no-fund
	$(TEST) -tags clients ./integration/clients/... ./integration/couchbase/...

# Runs the store, routing and fault suites on Redis 8 and Valkey 9, side by side. It
# needs micromamba. `make test` has run the same code under the race detector.
test-servers: $(TOOLS)/redis-8 $(TOOLS)/valkey-9
	@scripts/install test
	$(RELEASE) go test -vet=off -exec true $(ON_EACH_SERVER) >/dev/null
	$(MAKE) -j 2 --output-sync test-on-redis-8 test-on-valkey-9

ON_EACH_SERVER := ./store/... ./routing/... ./integration/faults

test-on-%: $(TOOLS)/%
	@$</bin/redis-server --version
	$(RELEASE) PATH="$</bin:$$PATH" go test -vet=off -count 1 -p 2 -parallel 4 -timeout 15m $(ON_EACH_SERVER)

$(TOOLS)/redis-8 $(TOOLS)/valkey-9:
	$(CONDA) "$@" $(subst -,-server=,$(@F))

soak:
	@scripts/install test
	$(RELEASE) go test -count 1 -timeout 0 -v -tags soak ./integration/soak $(ARGS)

# Compares the gateway with twemproxy. ARGS=-h lists the options. The rows for Redis 8
# and Valkey 9 need micromamba.
bench: $(if $(shell command -v micromamba),$(TOOLS)/redis-8 $(TOOLS)/valkey-9)
	@scripts/install bench
	$(RELEASE) go run ./dev/bench $(ARGS)

lint: tools
	$(TESTED) $(TOOLS)/golangci-lint run ./...
	$(TESTED) go vet -tags api,chart,clients,soak ./...
	$(TOOLS)/buf lint

generate: tools
	PATH="$(TOOLS):$$PATH" buf generate
	PATH="$(TOOLS):$$PATH" scripts/manifest >deployments/kubernetes/gateway.yaml

check-generated: tools
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	cp -R buf.yaml buf.gen.yaml proto "$$fresh" && find "$$fresh" -name '*.pb.go' -delete && \
	(cd "$$fresh" && PATH="$(TOOLS):$$PATH" buf generate) && \
	{ diff -r proto "$$fresh/proto" || { echo 'The generated code is out of date. Run make generate.'; exit 1; }; }
	@PATH="$(TOOLS):$$PATH" scripts/manifest | diff deployments/kubernetes/gateway.yaml - || \
		{ echo 'The Kubernetes manifest is out of date. Run make generate.'; exit 1; }

# Lints the Helm chart, and starts gateways with what it renders.
check-chart: tools
	@scripts/install test
	$(TOOLS)/helm lint --strict --quiet --kube-version 1.30.0 --set redis=redis://redis:6379 deployments/helm/redcouch
	PATH="$(TOOLS):$$PATH" $(TEST) -tags chart -run Chart ./integration/deploy

# Holds the Go and gRPC APIs to what the last release documented.
check-api: tools
	PATH="$(TOOLS):$$PATH" scripts/check-api

tools: $(TOOLS)/built

# The tools take far longer to compile than to run, and half as long like this.
INSTALL := CGO_ENABLED=0 GOBIN="$(TOOLS)" GOMAXPROCS=1 go install -p $(CORES) -gcflags='all=-l -dwarf=false' -ldflags=-w
CONDA   := micromamba create --quiet --yes --override-channels --channel conda-forge --prefix

# The three large ones take ten minutes even so, and are compiled only without conda-forge.
# Helm has a module of its own, so that its Kubernetes libraries move no linter's.
$(TOOLS)/built: tools/go.mod tools/go.sum tools/helm/go.mod tools/helm/go.sum
	rm -rf "$(TOOLS)/conda" "$(TOOLS)/buf" "$(TOOLS)/golangci-lint" "$(TOOLS)/helm"
	cd tools && $(INSTALL) $$(go list tool | grep -Ev '/(buf|golangci-lint)$$')
	if command -v micromamba && $(CONDA) "$(TOOLS)/conda" buf=1.66 golangci-lint=2.12 kubernetes-helm=4.2; then \
		ln -s conda/bin/buf conda/bin/golangci-lint conda/bin/helm "$(TOOLS)"; \
	else \
		cd tools && $(INSTALL) tool && cd helm && $(INSTALL) tool; \
	fi
	@touch "$@"

# Writes archives and SHA256SUMS to dist/.
release:
	scripts/release '$(VERSION)' dist $(PLATFORMS)

clean:
	rm -rf bin dist .tools .released integration/clients/node_modules
