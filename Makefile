PYTHON ?= python3

# With ROS sourced, use it: the wheels must never be installed over it. Each choice has its own
# venv, so that one made in a plain shell is not picked up in a sourced one.
ifdef ROS_DISTRO
VENV := .venv-$(ROS_DISTRO)-system
VENV_OPTIONS := --system-site-packages
# The distribution's own numpy stays, since its message packages were compiled against it.
KEEP := "numpy==$(shell $(PYTHON) -c 'import numpy; print(numpy.__version__)')"
else
WHEELS := ros
VENV := $(if $(filter ros-jazzy,$(WHEELS)),.venv-jazzy,.venv)
INTERFACES := $(VENV)/interfaces/.built
endif

# The wheels mark the environment once they have set their library path. It is not ours to inherit.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

DEV := dev
BIN := $(VENV)/bin
ISOLATED := sh scripts/isolated.sh
ROS_TESTS := test/ros test/launch
comma := ,
install = $(BIN)/python -m pip install --quiet --editable ".$(if $(1),[$(1)])" $(KEEP)

.PHONY: demo test lint test-ros test-jazzy test-oldest bench clean

demo: $(VENV)/.installed
	$(ISOLATED) $(BIN)/python -m scripts.demo

# The tests with real nodes run afterwards, so that they have the processors to themselves.
test: lint $(INTERFACES)
	$(ISOLATED) $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile \
		$(addprefix --ignore ,$(ROS_TESTS))
	$(ISOLATED) $(BIN)/python -m pytest $(ROS_TESTS)

lint: $(VENV)/.dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

test-ros: $(VENV)/.dev $(INTERFACES)
	$(ISOLATED) $(BIN)/python -m pytest $(ROS_TESTS)

test-jazzy:
	$(MAKE) test-ros WHEELS=ros-jazzy

# Humble's Python and numpy. It has no wheels of its own, so ROS is still Kilted.
OLDEST_PYTHON ?= python3.10
test-oldest:
	$(MAKE) test-ros PYTHON=$(OLDEST_PYTHON) VENV=.venv-oldest DEV=test KEEP=numpy==1.21.5

# PARTS=live or PARTS=offline runs one half. PARTS=all adds the slow comparisons with pyins.
bench: $(VENV)/.bench $(INTERFACES)
	$(ISOLATED) $(BIN)/python -m benchmarks $(PARTS)

clean:
	rm -rf .venv .venv-* out

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)

$(VENV)/.installed: setup.py | $(VENV)/pyvenv.cfg
	$(call install,$(WHEELS))
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(call install,$(DEV)$(if $(WHEELS),$(comma)$(WHEELS)$(comma)$(WHEELS)-tools))
	touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(call install,bench)
	touch $@

$(VENV)/interfaces/.built: scripts/build_interfaces.py $(wildcard test/ros/interfaces/*/*/*) | $(VENV)/.dev
	$(BIN)/python scripts/build_interfaces.py
	touch $@
