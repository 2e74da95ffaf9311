# Each target first installs what it needs into .venv. Flags go in ARGS: make train ARGS="--seed 1"
PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin
# Byte-compiling every dependency takes longer than installing it. Python compiles what it imports instead,
# and must be allowed to keep that.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
unexport PYTHONDONTWRITEBYTECODE
# Arguments with which a Python says in one line why it will not do. Even Python 2 reads them.
CHECK := -c 'import platform, sys; \
	it = "%s is Python %s" % (sys.executable, platform.python_version()); \
	sys.exit(it + ", and lits-gym needs 3.11 or later. Name another, as in: make train PYTHON=python3.13" \
	if sys.version_info < (3, 11) else it + " for Intel Macs, which torch has dropped. Use one for Apple Silicon" \
	if (sys.platform, platform.machine()) == ("darwin", "x86_64") else 0)'

.PHONY: train test lint kernels benchmark docs test-floors test-newest test-windows

train: .venv/installed
	$(BIN)/python train/ppo.py $(ARGS)

# The kernels compile while the test extra installs. The tests include the wheel check, tests/test_wheel.py.
test: .venv/installed
	$(MAKE) --no-print-directory -j3 kernels lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

kernels: kernels-environments kernels-solvers

kernels-environments kernels-solvers: kernels-turns

# With PYTHONPATH, because installing an extra removes the package's link for a moment.
kernels-%: .venv/installed
	PYTHONPATH=. $(BIN)/python tests/warm_kernels.py $*

benchmark: .venv/installed-benchmark
	$(BIN)/python benchmarks/speed.py $(ARGS)

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

# Outside CI, as each installs its own torch: the oldest versions that pyproject.toml allows, and the newest
# on the newest Python.
test-floors:
	$(PYTHON) -m venv .venv-floors
	sed -nE '/^dependencies/,/^test =/s/.*"([a-z0-9-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv-floors/floors.txt
	$(call test_in,.venv-floors,-c .venv-floors/floors.txt)

test-newest:
	$(NEWEST_PYTHON) -m venv .venv-newest
	$(call test_in,.venv-newest,--upgrade --upgrade-strategy eager)

# Outside CI too, as it needs Wine and micromamba.
test-windows:
	@tests/windows.sh $(ARGS)

define test_in
$(1)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile $(2) -e ".[test]"
$(1)/bin/python tests/warm_kernels.py
OMP_NUM_THREADS=1 $(1)/bin/pytest -n 2 --dist worksteal $(ARGS)
endef

# If its Python has gone, .venv is out of date.
$(BIN)/python: ;

# .venv is made anew if its Python is wrong, or if we made it and its first install failed. Any other is kept.
.venv/installed: pyproject.toml constraints.txt $(BIN)/python
	@if [ -e .venv-unfinished ] || ! $(BIN)/python $(CHECK) 2>/dev/null; then \
		$(PYTHON) $(CHECK) && touch .venv-unfinished && $(PYTHON) -m venv --clear .venv; \
	fi
	@$(BIN)/python -c "import pip" 2>/dev/null || $(BIN)/python -m ensurepip >/dev/null
	@echo "Installing into .venv (about a minute the first time)"
	$(INSTALL) -e .
	@rm -f .venv-unfinished
	@touch $@

.venv/installed-%: .venv/installed
	@echo "Installing the $* extra into .venv"
	$(INSTALL) -e ".[$*]"
	@touch $@
