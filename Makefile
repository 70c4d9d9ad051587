# Needs only Python 3.11 to 3.13 and make. uv goes into .uv/, the locked dependencies into .venv/.
PYTHON ?= python3
UV := .uv/bin/uv
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --dist loadgroup --no-loadscope-reorder
# What `make quick` runs: the inputs, the kernels' parts, runs, products, the store, and a service's plain answers.
QUICK := $(patsubst %,tests/pricing/test_%.py,expressions input kernel_functions products random_numbers runs) \
	$(patsubst %,tests/service/test_%.py,client observability settings store)

# The tests start some hundred processes, and each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: serve test quick test-redis test-java test-image test-floors lint bench

serve: .venv/.synced
	exec $(BIN)/pricer serve $(ARGS)

test: .venv/.synced
	$(PYTEST) $(ARGS)

quick: .venv/.synced
	$(PYTEST) $(QUICK) $(ARGS)

# The tests that talk to a Redis through a URL, again on the machine's own redis-server.
test-redis: .venv/.synced
	TEST_REDIS_SERVER=redis-server $(PYTEST) tests/service -m redis $(ARGS)

# What is delivered, tried with the tools of those who take it. See docs/delivery.md.
test-java: .venv/.synced
	$(UV) sync --locked --inexact --group java
	$(BIN)/pytest tests/delivery/test_java.py $(ARGS)

test-image: .venv/.synced
	$(BIN)/pytest tests/delivery/test_image.py $(ARGS)

test-floors: .venv/.synced
	$(BIN)/pytest tests/delivery/test_floors.py $(ARGS)

lint: .venv/.synced
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

bench: .venv/.synced
	$(UV) sync --locked --group bench
	$(BIN)/python -m benchmarks $(ARGS)

$(UV):
	$(PYTHON) -m venv .uv
	.uv/bin/pip install --quiet "uv>=0.13,<0.14"

.venv/.synced: pyproject.toml uv.lock | $(UV)
	$(UV) sync --locked --inexact --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"
	touch $@
