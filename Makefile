GO ?= go
LINT_VERSION := v2.15.0
LINT := .tools/golangci-lint-$(LINT_VERSION)
APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
APIDIFF := .tools/apidiff-$(APIDIFF_VERSION)
FUZZTIME ?= 1m
BENCH ?= .
VERSION ?= $(shell packaging/version)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

.PHONY: build run test quick race conformance selftest interop bench lint fuzz docs picture dist check-dist check-api

build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-X main.stampedVersion=$(VERSION)' -o mcdspec ./cmd/mcdspec

run: build
	./mcdspec run

# What `test` leaves out is in `selftest` and `race`, and CI runs those.
test: conformance quick

# Without cgo it uses what `build` has compiled.
quick:
	CGO_ENABLED=0 $(GO) test -trimpath -short ./...

race:
	$(GO) test -trimpath -race -timeout 60m ./...

conformance: build
	./mcdspec run --out results
	./mcdspec gate results --strict --min-coverage 100

selftest: build
	GOGC=400 ./mcdspec selftest

interop:
	CI=true PATH="$$PATH:/usr/sbin" $(GO) test ./cmd/mcdspec -count=1 -v -run 'Interop|Tshark'

bench:
	PATH="$$PATH:/usr/sbin" $(GO) test ./... -p 1 -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 60m

lint: $(LINT)
	$(GO) vet ./...
	$(GO) mod tidy -diff
	$(LINT) run
	shellcheck .ci/run packaging/*
	flake8 --max-line-length 120 examples
	mypy --strict --cache-dir /dev/null --exclude test_ examples/python-client

$(LINT):
	GOBIN=$(CURDIR)/.tools $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv .tools/golangci-lint $@

check-api: $(APIDIFF)
	packaging/check-api $(APIDIFF)

$(APIDIFF):
	GOBIN=$(CURDIR)/.tools $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv .tools/apidiff $@

# The fuzzer would spend all its time on shrinking each new capture, so it shrinks nothing.
fuzz:
	@set -e; for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz' || true); do \
			$(GO) test $$package -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 0; \
		done; \
	done

docs:
	$(GO) test -trimpath ./suites -run TestGeneratedPagesAreCurrent -update
	$(GO) test -trimpath ./scenarios/script -run TestTheSchemaIsCurrent -update
	$(GO) test -trimpath ./internal/redact -run TestTheWordsAreThoseOfTheSource -update

# The README's picture. It needs Chromium.
picture: VERSION = devel
picture: build
	dir=$$(mktemp -d); ./mcdspec run --fault client-local-time --out $$dir; \
	chromium --headless --hide-scrollbars --window-size=1280,1090 $(CHROMIUM_FLAGS) --screenshot=docs/report.png file://$$dir/report.html; rm -r $$dir

dist:
	GO='$(GO)' VERSION='$(VERSION)' packaging/dist dist $(PLATFORMS)

check-dist:
	GO='$(GO)' VERSION='$(VERSION)' packaging/check
	for system in darwin windows; do CGO_ENABLED=0 GOOS=$$system $(GO) build -trimpath -o /dev/null ./cmd/mcdspec || exit; done
