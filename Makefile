# Each target sets up what it needs, in a virtual environment inside this folder.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
CROSS := $(CURDIR)/.venv-cross/bin
KERNEL := pyproject.toml setup.py $(wildcard eccstream/kernel/c/*)
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-windows wheels lint bench clean

# Protect a real file, damage a copy, repair the copy, and compare.
demo: .venv/installed
	rm -rf build/demo && mkdir -p build/demo
	cp "$$("$(BIN)/python" -c 'from numpy._core import _multiarray_umath as m; print(m.__file__)')" build/demo/original
	@cd build/demo && PATH="$(BIN):$$PATH" && run() { printf '\n$$ %s\n' "$$*"; "$$@"; } && \
	run eccstream protect original && \
	run eccstream info original && \
	run eccstream damage original -o copy --burst 4% --sectors 3 --bit-rate 1e-5 --seed 1 && \
	! run cmp original copy && \
	{ run eccstream verify copy --sidecar original.ecc; test $$? = 1; } && \
	run eccstream repair copy --sidecar original.ecc && \
	run cmp original copy && echo "The repaired copy equals the original."

test: .venv/installed-test
	"$(BIN)/pytest" -q -n auto --dist worksteal -rfEs -m "not slow"

test-slow: .venv/installed-test
	"$(BIN)/pytest" -q -n auto --dist worksteal -m slow

# Wine makes each call on a file many times slower, so these are a choice.
WINDOWS_TESTS := tests/windows tests/cli/test_commands.py tests/par2/test_commands.py \
	tests/format/test_frozen.py tests/format/test_frozen_woven.py tests/engine/folder/test_repair.py

test-windows: .venv/installed-test .venv-windows/ready
	"$(CROSS)/python" tools/windows.py -m pytest -q -n 2 --dist worksteal -p no:cacheprovider -m "not slow" $(WINDOWS_TESTS)
	"$(BIN)/pytest" -q tests/windows/exchange.py

wheels: .venv-cross/installed-wheels
	"$(CROSS)/python" tools/wheels.py

lint: .venv/installed-test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-logo

# A plain install, since an editable one starts more slowly. Needs b3sum, 30 GB in TMPDIR, and an idle machine.
bench:
	$(PYTHON) -m venv .venv-bench
	rm -rf build/lib* && .venv-bench/bin/pip install -q ".[bench]"
	@status=0; for part in processes folders whole_set par2_turbo kernels survival; do .venv-bench/bin/python benchmarks/$$part.py || status=1; done; exit $$status

clean:
	rm -rf .venv .venv-* build dist *.egg-info eccstream/kernel/*.so eccstream/kernel/*.pyd

.venv/bin/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(KERNEL) | .venv/bin/pip
	"$(BIN)/pip" install -q -e . && touch $@

.venv/installed-test: $(KERNEL) | .venv/bin/pip
	"$(BIN)/pip" install -q --no-compile -e ".[test,lint]" && touch $@ .venv/installed

.venv-cross/installed:
	$(PYTHON) -m venv .venv-cross
	"$(CROSS)/pip" install -q --no-compile "ziglang==0.17.1" "setuptools>=77" && touch $@

.venv-cross/installed-wheels: .venv-cross/installed
	"$(CROSS)/pip" install -q --no-compile abi3audit auditwheel build wheel && touch $@

.venv-windows/ready: .venv-cross/installed $(KERNEL)
	"$(CROSS)/python" tools/windows.py -c pass && touch $@
