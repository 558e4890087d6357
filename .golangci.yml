version: "2"

run:
  build-tags: [judges]

linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
    - durationcheck
    - errorlint
    - forcetypeassert
    - gocritic
    - gocyclo
    - gosec
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    gocyclo:
      min-complexity: 25
    nolintlint:
      require-explanation: true
      require-specific: true
    gosec:
      excludes:
        - G304 # the command line and the tests open the files that they are given
        - G404 # jitter and simulations need no secure randomness
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests start the programs that they build, on addresses that they choose.
      - path: _test\.go|internal/rig/
        linters: [gosec]
        text: G204|G704|G703

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
