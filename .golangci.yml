version: "2"
run:
  build-tags: [extras]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gochecksumtype
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    depguard:
      # Imports point one way. Each rule lists the packages of this module that a layer may import; CONTRIBUTING.md has the picture.
      rules:
        core:
          list-mode: lax
          files: ["**/internal/core/**", "!$test"]
          deny: &module
            - {pkg: github.com/allowset/allowset, desc: it is in a higher layer}
          allow:
            - github.com/allowset/allowset/internal/core
        transport:
          list-mode: lax
          files: ["**/internal/transport/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/internal/transport
        cdc:
          list-mode: lax
          files: ["**/cdc/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/cdc
        evaluator:
          list-mode: lax
          files: ["**/evaluator/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/evaluator
        indexer:
          list-mode: lax
          files: ["**/indexer/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/cdc
            - github.com/allowset/allowset/evaluator
            - github.com/allowset/allowset/indexer
        client:
          list-mode: lax
          files: ["**/query/**", "!**/query/service/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/internal/transport
            - github.com/allowset/allowset/query$
            - github.com/allowset/allowset/query/internal
        service:
          list-mode: lax
          files: ["**/query/service/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/internal/transport
            - github.com/allowset/allowset/cdc
            - github.com/allowset/allowset/evaluator
            - github.com/allowset/allowset/indexer
            - github.com/allowset/allowset/query/internal
        app:
          list-mode: lax
          files: ["**/internal/app/**", "!$test"]
          deny: *module
          allow:
            - github.com/allowset/allowset/internal/core
            - github.com/allowset/allowset/internal/transport
            - github.com/allowset/allowset/cdc
            - github.com/allowset/allowset/evaluator
            - github.com/allowset/allowset/indexer
            - github.com/allowset/allowset/query
            - github.com/allowset/allowset/configs
            - github.com/allowset/allowset/internal/app
        testkit:
          list-mode: lax
          files: ["!$test", "!**/internal/testkit/**"]
          deny:
            - {pkg: github.com/allowset/allowset/internal/testkit, desc: only tests may import the test kit}
    exhaustive:
      # A switch over the kinds of plan node that is marked //exhaustive:enforce must list them all, default or not.
      explicit-exhaustive: true
    gochecksumtype:
      # A switch over an interface marked //sumtype:decl must list every kind, unless it has a default that does not panic.
      default-signifies-exhaustive: true
    errcheck:
      # These record a diagnostic, and return it only so that a note can be added.
      exclude-functions:
        - (*github.com/allowset/allowset/evaluator/internal/diag.List).Errorf
        - (*github.com/allowset/allowset/evaluator/internal/diag.List).Warnf
        - (*github.com/allowset/allowset/evaluator/internal/diag.Diagnostic).Notef
        - (*github.com/allowset/allowset/evaluator/internal/diag.Diagnostic).About
        - (*github.com/allowset/allowset/evaluator/internal/bind.binder).errorf
        - (*github.com/allowset/allowset/evaluator/internal/policy.reader).errorf
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
