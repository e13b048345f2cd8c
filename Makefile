# `make run` and `make test` install what they need; docs/testing.md describes the rest.

# Test programs that Debian lacks. The test harness looks in the same place.
export TYMPAN_TOOLS ?= $(HOME)/.cache/tympan/conda
# Last on PATH, so that the system's FFmpeg stays the one that judges our output.
export PATH := $(PATH):$(TYMPAN_TOOLS)/bin

# Every step names the same packages and features, so that dependencies are built once.
EVERYTHING := --locked --workspace --all-features
# Where the system's Node is too old, the set-up installs another, which then has to come first.
WITH_NODE := PATH="$(TYMPAN_TOOLS)/node:$$PATH"

.PHONY: run test lint lint-rust lint-scripts lint-client cargo-test bench soak fuzz rehearse client setup-build setup-test
.NOTPARALLEL:

run: setup-build
	cargo run --locked --release --package tympan-server -- demo $(ARGS)

test: lint cargo-test

lint: lint-scripts lint-client lint-rust

lint-rust: setup-test
	cargo fmt --all --check
	cargo clippy $(EVERYTHING) --all-targets -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc $(EVERYTHING) --no-deps
	scripts/check-features

lint-scripts: setup-test
	shellcheck $$(scripts/list-scripts bash)
	ruff check $$(scripts/list-scripts python3)
	ruff format --check $$(scripts/list-scripts python3)
	mypy --strict --scripts-are-modules $$(scripts/list-scripts python3)

lint-client: client/node_modules/.package-lock.json
	$(WITH_NODE) npm --prefix client run check

# Unit, integration and doc tests. `make cargo-test ONLY=name` runs the first two, where a name matches.
cargo-test: setup-test client/node_modules/.package-lock.json
	$(WITH_NODE) cargo test $(EVERYTHING) --no-fail-fast $(ONLY)

# docs/performance.md describes the options: `make bench ARGS="at-once --only tympan"`.
bench: setup-test client/node_modules/.package-lock.json
	cargo build --locked --release --workspace --bins
	$(WITH_NODE) "$${CARGO_TARGET_DIR:-target}/release/bench" $(ARGS)

# docs/testing.md describes it: `make soak ARGS="--seconds 300"`.
soak: setup-test
	cargo build --locked --release --workspace --bins
	"$${CARGO_TARGET_DIR:-target}/release/soak" $(ARGS)

# docs/testing.md describes it: `make fuzz ARGS="60 rtp sip"`.
fuzz: setup-build
	scripts/fuzz $(ARGS)

# docs/releasing.md describes it: `make rehearse ARGS="git client"`.
rehearse: client/node_modules/.package-lock.json
	@scripts/setup rehearse
	$(WITH_NODE) scripts/rehearse-release $(ARGS)

# Rebuilds the scripts that the server embeds.
client: client/node_modules/.package-lock.json
	$(WITH_NODE) npm --prefix client run build

client/node_modules/.package-lock.json: client/package-lock.json | setup-test
	$(WITH_NODE) npm --prefix client ci

setup-build:
	@scripts/setup build

setup-test:
	@scripts/setup test
