# This workflow has not been run yet. The project's own CI is .ci/run, on Debian.
name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
        with: { fetch-depth: 0 }
      - uses: actions/setup-node@v4
        with: { node-version: 20, cache: npm }
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y pgbouncer
      - if: runner.os == 'macOS'
        run: brew install pgbouncer
      - run: npm ci
      - run: npm run example
      - if: runner.os == 'Windows'
        run: npm run test:windows
      - if: ${{ !cancelled() }}
        run: npm test
      - if: ${{ !cancelled() }}
        uses: mamba-org/setup-micromamba@v2
      - name: The pgvector example
        if: ${{ !cancelled() }}
        shell: bash
        run: |
          node dist/cli/main.js install 18 vector
          node examples/pgvector/search.test.mjs
      - if: ${{ !cancelled() && runner.os == 'Linux' }}
        run: npm run test:install
