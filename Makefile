# `make run` and `make test` install what they need; docs/testing.md describes the rest.

# Test programs that Debian lacks. The test harness looks in the same place.
export TYMPAN_TOOLS ?= $(HOME)/.cache/tympan/conda
# Last on PATH, so that the system's FFmpeg stays the one that judges our output.
export PATH := $(PATH):$(TYMPAN_TOOLS)/bin

# Every step names the same packages and features, so that dependencies are built once.
EVERYTHING := --locked --workspace --all-features
# Where the system's Node is too old, the set-up installs another, which then has to come first.
WITH_NODE := PATH="$(TYMPAN_TOOLS)/node:$$PATH"

.PHONY: run test quick crate topic lint lint-quick cargo-test bench soak fuzz rehearse client setup-build setup-test
.NOTPARALLEL:

run: setup-build
	cargo run --locked --release --package tympan-server -- demo $(ARGS)

test: setup-test lint cargo-test

# The linter, and the tests that need no browser, outside program or real time.
quick: lint-quick
	cargo nextest run $(EVERYTHING) --filterset 'not (group(real-time) or group(paced) or group(programs))' $(ONLY)

# One crate's tests: `make crate NAME=endpoint-hls ONLY=storage`.
crate:
	@scripts/setup crate
	cargo nextest run --locked --package tympan-$(NAME) --all-features $(ONLY)

# One topic of the suite, with the programs that it runs: `make topic NAME=rtsp ONLY=quirks`.
topic:
	@scripts/setup topic $(NAME)
	@$(MAKE) --silent client/node_modules/.package-lock.json
	$(WITH_NODE) cargo nextest run $(EVERYTHING) --test suite --bin tympan --example embed \
		--filterset 'binary(suite) and test(/^$(NAME)::/)' $(ONLY)

lint-quick:
	@scripts/setup quick
	cargo fmt --all --check
	cargo clippy $(EVERYTHING) --all-targets -- -D warnings

lint: setup-test lint-quick client/node_modules/.package-lock.json
	shellcheck $$(scripts/list-scripts bash) packaging/debian/p*
	$(WITH_NODE) client/node_modules/.bin/dockerfile-utils lint packaging/Dockerfile
	DOMAIN=media.example docker-compose --file packaging/compose.yaml config --quiet
	ruff check integration/peers $$(scripts/list-scripts python3)
	ruff format --check integration/peers $$(scripts/list-scripts python3)
	mypy --strict --scripts-are-modules $$(scripts/list-scripts python3)
	$(WITH_NODE) npm --prefix client run check
	RUSTDOCFLAGS="-D warnings" cargo doc $(EVERYTHING) --no-deps
	scripts/check-features

# Every test. `make cargo-test ONLY=name` runs those whose name matches.
cargo-test: setup-test client/node_modules/.package-lock.json
	$(if $(ONLY),,cargo test $(EVERYTHING) --doc)
	$(WITH_NODE) cargo nextest run $(EVERYTHING) $(ONLY)

# docs/performance.md describes the options: `make bench ARGS="at-once --only tympan"`.
bench: setup-test client/node_modules/.package-lock.json
	cargo build --locked --release --workspace --bins
	$(WITH_NODE) "$${CARGO_TARGET_DIR:-target}/release/bench" $(ARGS)

# docs/testing.md describes it: `make soak ARGS="--seconds 300"`.
soak: setup-test client/node_modules/.package-lock.json
	cargo build --locked --release --workspace --bins
	$(WITH_NODE) "$${CARGO_TARGET_DIR:-target}/release/soak" $(ARGS)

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

client/node_modules/.package-lock.json: client/package-lock.json
	@scripts/setup node
	$(WITH_NODE) npm --prefix client ci

setup-build:
	@scripts/setup build

setup-test:
	@scripts/setup test
