# Needs only Python 3.11 to 3.13 and make. uv goes into .uv/, the locked dependencies into .venv/.
PYTHON ?= python3
UV := .uv/bin/uv
BIN := .venv/bin

.PHONY: serve test test-redis lint bench

serve: .venv/.synced
	exec $(BIN)/pricer serve $(ARGS)

test: .venv/.synced
	$(BIN)/pytest $(ARGS)

# The tests that talk to a Redis through a URL, again on the machine's own redis-server.
test-redis: .venv/.synced
	TEST_REDIS_SERVER=redis-server $(BIN)/pytest tests/service -m redis $(ARGS)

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
