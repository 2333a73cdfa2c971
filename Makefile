# Each target first installs what it needs, or says what to install: see .ci/install.

# The tests mostly wait for servers, so many more of them run at once than there are cores.
TEST_THREADS ?= 12
# The Cargo profile of the packages and the images.
PROFILE ?= release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
PROCESSOR := $(shell uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')
# For `make image`. TARGET may be `minimal`, and BASE another image than the Dockerfile's.
ENGINE ?= docker
TARGET ?= drop-in
SUFFIX ?= $(if $(filter minimal,$(TARGET)),-minimal)
IMAGE ?= redis-sentinel-rs:$(VERSION)$(SUFFIX)

TOOLS := $(CURDIR)/target/tools
# What a release publishes.
DIST := target/dist
IMAGES := target/images
HELM := $(TOOLS)/bin/helm
CLIENTS := tests/ecosystem/clients
PAGE_SCRIPT := src/daemon/http/page/page.js
RUST_CLIENT := --manifest-path $(CLIENTS)/redis-rs/Cargo.toml
RUST_CLIENT_BUILD := $(RUST_CLIENT) --locked --target-dir $(TOOLS)/redis-rs
# It comes with Ruby, under a name that varies with the version. It exits with 0 whatever it finds.
TYPEPROF := ruby -e 'load Gem.bin_path("typeprof", "typeprof")' --

# The simulator needs our own code optimised, with assertions and overflow checks still on. The dependencies are
# those that the other tests have built already.
SIMULATOR := RUST_BACKTRACE=0 cargo test --locked --config profile.dev.package.redis-sentinel-rs.opt-level=2 \
	--config profile.dev.package.redis-sentinel-rs.debug=false --test simulation -- seeds_keep_the_safety_rules --nocapture
SEEDS ?= 2000
MINUTES ?= 10

.PHONY: bench simulate soak replay trace-hashes
.PHONY: build deb demo test test-servers test-ecosystem test-monitoring test-packages test-model lint
.PHONY: chaos load fuzz image test-image
.PHONY: check-tag dist chart checksums save-image push-images

build: build-tools
	cargo build --release --locked

deb: deb-tools
	packaging/build-deb $(PROFILE)

image:
	$(ENGINE) build --target $(TARGET) --tag $(IMAGE) --build-arg PROFILE=$(PROFILE) \
	    $(if $(BASE),--build-arg BASE=$(BASE)) $(BUILD_FLAGS) .

check-tag:
	@[ "$$TAG" = v$(VERSION) ] || { echo "The tag is '$$TAG', but Cargo.toml has the version $(VERSION)." >&2; exit 1; }

# The static binary and the .deb, for this machine's processor.
dist: deb static-tools
	packaging/image/build-static $(PROFILE) target/static target/static
	mkdir -p $(DIST)
	tar -czf $(DIST)/redis-sentinel-$(VERSION)-linux-$(PROCESSOR).tar.gz --owner 0 --group 0 \
	    -C target/static LICENSES -C bin redis-sentinel
	cp target/debian/*.deb $(DIST)/

# REPOSITORY is where the packaged chart looks for the image by default.
chart: chart-tools
	packaging/package-chart $(HELM) $(DIST) $(or $(REPOSITORY),redis-sentinel-rs)

checksums:
	cd $(DIST) && sha256sum redis-sentinel* >SHA256SUMS

# These two need ENGINE=buildah or podman.
save-image: image
	mkdir -p $(IMAGES)
	rm -f $(IMAGES)/$(VERSION)$(SUFFIX)_$(PROCESSOR).tar
	$(ENGINE) push $(IMAGE) docker-archive:$(IMAGES)/$(VERSION)$(SUFFIX)_$(PROCESSOR).tar

push-images:
	packaging/push-images "$(ENGINE)" $(IMAGES) $(or $(DESTINATION),$(error Name it: DESTINATION=docker://REGISTRY/NAME))

demo: demo-tools
	cargo build --locked --bin redis-sentinel --example demo
	@cargo run --locked --quiet --example demo

test: test-tools
	cargo test --locked --no-fail-fast -- --test-threads $(TEST_THREADS)

test-servers: servers-tools
	cargo test --locked --test servers -- --test-threads $(TEST_THREADS)

test-ecosystem: ecosystem-tools
	cargo build $(RUST_CLIENT_BUILD)
	cargo test --locked --test ecosystem -- --test-threads $(TEST_THREADS)

simulate: build-tools
	SIM_SEEDS=$(SEEDS) SIM_FIRST=$(FIRST) $(SIMULATOR)

# Starts at a different seed each time, unless FIRST is given.
soak: build-tools
	SIM_SECONDS=$$(($(MINUTES) * 60)) SIM_FIRST=$(or $(FIRST),$$(date +%s)000) $(SIMULATOR)

trace-hashes: build-tools
	@SIM_HASHES=1 SIM_SEEDS=$(SEEDS) SIM_FIRST=$(FIRST) $(SIMULATOR) | grep '^trace '

replay: build-tools
	SIM_REPLAY=$(or $(SEED),$(error Name the seed: make replay SEED=123)) SIM_WIRE=$(WIRE) $(SIMULATOR)

# Shares the simulator's optimised build. ARGS=--ignored explores wider bounds, for some minutes.
test-model: build-tools
	cargo test --locked --config profile.dev.package.redis-sentinel-rs.opt-level=2 \
	    --config profile.dev.package.redis-sentinel-rs.debug=false --test model -- --show-output $(ARGS)

# `make bench ARGS=--help` lists the sections and options.
bench: test-tools
	@cargo bench --locked --bench benchmark -- $(ARGS)

test-monitoring: monitoring-tools
	cargo test --locked --test monitoring

# Three builds of the binary, so CI leaves it out. PROFILE=dev makes them quicker.
test-packages: deb test-tools packages-tools
	packaging/verify $(PROFILE)

IMAGE_TOOL := PYTHONPATH=$(TOOLS)/python-image $(TOOLS)/python-image/bin

# Makes two Debian systems and builds the binary in one, so CI leaves it out too.
test-image: image-tools
	$(IMAGE_TOOL)/hadolint Dockerfile tests/image/bases.Dockerfile
	$(IMAGE_TOOL)/check-jsonschema --builtin-schema vendor.compose-spec packaging/compose/compose.yaml
	tests/image/build $(PROFILE)
	cargo test --locked --test image -- --show-output --test-threads 4

STRESS := SENTINEL_UNDER_TEST=$(CURDIR)/target/release/redis-sentinel \
	cargo test --locked --test system -- --nocapture --test-threads 1

chaos: export CHAOS_SECONDS ?= 300
chaos: export CHAOS_KILLS ?= 500
chaos: export CHAOS_SEED ?= $(shell date +%s)
chaos: build test-tools
	$(STRESS) stress::chaos stress::kills
	CHAOS_FENCE_AFTER=500 $(STRESS) stress::chaos
	$(STRESS) --include-ignored stress::confirmed

load: export LOAD_CLIENTS ?= 10000
load: export LOAD_FAILOVERS ?= 1000
load: build test-tools
	$(STRESS) stress::load

FUZZ_SECONDS ?= 300
FUZZ_TARGETS ?= $(notdir $(wildcard tests/fuzz/samples/*))
FUZZ_CRATE := --manifest-path tests/fuzz/Cargo.toml

# No parser has unsafe code, so overflow checks find more than a sanitizer would, and cost less.
fuzz: fuzz-tools tests/fuzz/Cargo.lock
	for target in $(FUZZ_TARGETS); do \
	    mkdir -p tests/fuzz/corpus/$$target && \
	    PATH="$(TOOLS)/bin:$$PATH" cargo +nightly fuzz run --fuzz-dir tests/fuzz --target-dir target/fuzz \
	        --sanitizer none -O --debug-assertions --codegen-units 16 --no-cfg-fuzzing \
	        $$target tests/fuzz/corpus/$$target tests/fuzz/samples/$$target \
	        -- -max_total_time=$(FUZZ_SECONDS) -timeout=30 || exit; \
	done

# The fuzz targets are built with the same versions as the product.
tests/fuzz/Cargo.lock: Cargo.lock
	cp $< $@

lint: lint-tools tests/fuzz/Cargo.lock
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo clippy --locked --test servers --test ecosystem --test monitoring --test image --test model -- -D warnings
	cargo fmt $(FUZZ_CRATE) --check
	cargo clippy $(FUZZ_CRATE) --target-dir target --no-default-features -- -D warnings
	cargo fmt $(RUST_CLIENT) --check
	cargo clippy $(RUST_CLIENT_BUILD) -- -D warnings
	PATH="$(TOOLS)/bin:$$PATH" cargo-deny --locked check licenses sources
	$(TOOLS)/bin/actionlint .github/workflows/*.yml
	shellcheck .ci/run .ci/install $(CLIENTS)/*.sh packaging/build-deb packaging/verify packaging/debian/post* \
	    packaging/package-chart packaging/push-images packaging/image/* tests/image/build tests/image/*entrypoint
	shellcheck --external-sources --source-path SCRIPTDIR packaging/chart/files/*.sh
	$(HELM) lint --strict --kube-version 1.29 packaging/chart
	grep -x 'version: $(VERSION)' packaging/chart/Chart.yaml && grep -x 'appVersion: $(VERSION)' packaging/chart/Chart.yaml
	$(TOOLS)/python-lint/bin/ruff check --no-cache $(CLIENTS)
	$(TOOLS)/python-lint/bin/ruff format --no-cache --check $(CLIENTS)
	PYTHONPATH=$(TOOLS)/python-lint:$(TOOLS)/python python3 -m mypy --strict --cache-dir $(TOOLS)/mypy $(CLIENTS)/*.py
	rubocop --cache false --enable-pending-cops --format quiet $(CLIENTS)/*.rb
	$(TYPEPROF) --quiet --show-errors -o $(TOOLS)/typeprof.txt $(CLIENTS)/*.rbs $(CLIENTS)/*.rb
	! grep -F '[error]' $(TOOLS)/typeprof.txt
	phpcs -q --standard=PSR12 $(CLIENTS)/*.php
	npm --prefix $(CLIENTS) run --silent lint
	$(CLIENTS)/node_modules/.bin/biome check --line-width 120 $(PAGE_SCRIPT)
	$(CLIENTS)/node_modules/.bin/tsc --noEmit --allowJs --checkJs --strict --target es2022 $(PAGE_SCRIPT)

%-tools:
	@.ci/install $*
