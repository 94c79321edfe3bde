name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    name: ${{ matrix.stages }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: debian:12
      # For the gdb tests, and for the sanitizers, which turn off address randomisation.
      options: --init --cap-add=SYS_PTRACE --security-opt seccomp=unconfined
    strategy:
      fail-fast: false
      matrix:
        stages: [test, lint, asan, tsan, aarch64, lto-gcc lto-clang, package abi]
    steps:
      - name: Install git
        run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git
      - name: Install Rust
        if: matrix.stages == 'lint'
        run: apt-get install -y --no-install-recommends cargo-web rustfmt-web rust-web-clippy
      - uses: actions/checkout@v4
      - name: Run
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          bash .ci/run ${{ matrix.stages }}
