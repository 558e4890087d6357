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
        - G101 # it goes by names, and this project is about tokens; tests look for real keys
        - G117 # writing the configuration, and sending Apple its password, is the job
        - G304 # the command line and the tests open the files that they are given
        - G404 # jitter and simulations need no secure randomness
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests choose their own programs, addresses, files and numbers.
      - path: _test\.go|internal/testkit/rig/
        linters: [gosec]
        text: G115|G122|G204|G703|G704

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
