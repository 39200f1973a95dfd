GO ?= go
LINT_VERSION := v2.15.0
LINT := .tools/golangci-lint-$(LINT_VERSION)
FUZZTIME ?= 1m
BENCH ?= .

.PHONY: build run test interop bench lint fuzz

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o mcdspec ./cmd/mcdspec

run: build
	./mcdspec run

test: build
	$(GO) test -race -timeout 30m ./...
	./mcdspec selftest

interop:
	CI=true PATH="$$PATH:/usr/sbin" $(GO) test ./cmd/mcdspec -count=1 -v -run 'Interop|Tshark'

bench:
	PATH="$$PATH:/usr/sbin" $(GO) test ./... -p 1 -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 60m

lint: $(LINT)
	$(GO) vet ./...
	$(GO) mod tidy -diff
	$(LINT) run
	flake8 --max-line-length 120 examples
	mypy --strict --cache-dir /dev/null --exclude test_ examples/python-client

$(LINT):
	GOBIN=$(CURDIR)/.tools $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv .tools/golangci-lint $@

fuzz:
	@set -e; for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz' || true); do \
			$(GO) test $$package -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 2s; \
		done; \
	done
