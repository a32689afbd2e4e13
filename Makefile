PYTHON ?= python3
PORT ?= 8000
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run install test kernels lint format openapi servers clients lock bench figures image wheels

run: $(VENV)/.runtime ## Start the service, solve an example through it, and keep serving
	@exec $(BIN)/underlay serve --demo --port $(PORT) --data-dir .underlay

install: $(VENV)/.runtime

# The tests start many processes, which should not each compile the same modules.
test: export PYTHONDONTWRITEBYTECODE :=
test: ## Every check
	@$(MAKE) --no-print-directory -j2 lint kernels
	$(BIN)/pytest -q -n 3 --dist loadgroup

kernels: $(VENV)/.runtime ## Compile them now, rather than when they are first wanted
	$(BIN)/python -c 'from underlay.tracking.tracker import load_kernels; load_kernels()' & \
	$(BIN)/python -c 'from underlay.compiled.choice import load; load()' && wait $$!

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .

openapi: $(VENV)/.runtime ## Regenerate the contract, and the docs' table of the request's fields
	$(BIN)/python -m underlay_service.schema.tables docs/api.md
	$(BIN)/python -m underlay_service.api > openapi/openapi.json

servers: $(VENV)/servers/oldest $(VENV)/servers/newest ## Redis for the store's tests; needs micromamba

$(VENV)/servers/oldest: REDIS := 7.0.0
$(VENV)/servers/newest: REDIS := 8.8.0
$(VENV)/servers/%: | $(VENV)/.created
	micromamba create --quiet --yes --prefix $(abspath $@) --override-channels --channel conda-forge redis-server=$(REDIS)

clients: $(VENV)/.dev $(VENV)/.clients ## Generate clients from the contract and run them; needs Node.js
	$(BIN)/pytest -q tests/clients/check.py

bench: $(VENV)/.dev ## Run on an idle machine
	$(BIN)/python -m benchmarks $(ONLY)

# The first of these that works. BASE= names another base image, and BUILD_FLAGS= adds flags.
ENGINE ?= $(shell for each in docker podman buildah; do $$each info >/dev/null 2>&1 && echo $$each && break; done)
IMAGE ?= underlay
image: ## Build the container image, with Docker, Podman or buildah
	$(if $(ENGINE),,$(error No working docker, podman or buildah was found: install one, or give ENGINE=))
	$(ENGINE) build $(if $(findstring docker,$(ENGINE)),,--format docker) $(if $(BASE),--build-arg BASE=$(BASE)) \
		$(BUILD_FLAGS) --tag $(IMAGE) .

wheels: $(VENV)/.created ## Fetch the locked wheels for this Python, so that `make image` needs no network
	@# The image's Python may be an earlier patch release, which needs a package more.
	sed "s/ ; python_full_version < '[0-9.]*'//" requirements/runtime.txt > $(VENV)/wheels.txt
	$(BIN)/python -m pip download --quiet --disable-pip-version-check --require-hashes \
		--dest requirements/wheels -r $(VENV)/wheels.txt -r requirements/build.txt

figures: $(VENV)/.runtime ## Redraw the paper's examples, and the networks'
	$(BIN)/python examples/paper_figures.py docs/figures
	$(BIN)/python examples/networks.py docs/figures/networks.png

# One version for every Python, so that mypy agrees on all. UPGRADE=--upgrade moves to newer ones.
COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes \
	--no-header --no-annotate --fork-strategy fewest $(UPGRADE)
lock: $(VENV)/.dev
	$(COMPILE) pyproject.toml -o requirements/runtime.txt
	$(COMPILE) --group build -c requirements/runtime.txt -o requirements/build.txt
	$(COMPILE) --group dev -c requirements/runtime.txt -c requirements/build.txt -o requirements/dev.txt
	$(COMPILE) --group clients -o requirements/clients.txt

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Underlay needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.runtime: $(VENV)/.created requirements/runtime.txt requirements/build.txt pyproject.toml
	$(INSTALL) --require-hashes -r requirements/runtime.txt -r requirements/build.txt
	$(INSTALL) --no-deps --no-build-isolation --editable .
	@touch $@

$(VENV)/.dev: INSTALL += --no-compile
$(VENV)/.dev: $(VENV)/.runtime requirements/dev.txt
	$(INSTALL) --require-hashes -r requirements/dev.txt
	@touch $@

$(VENV)/.clients: $(VENV)/.created requirements/clients.txt
	$(PYTHON) -m venv $(VENV)/clients
	$(subst $(BIN),$(VENV)/clients/bin,$(INSTALL)) --require-hashes -r requirements/clients.txt
	@touch $@
