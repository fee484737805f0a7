version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    errcheck:
      # These record a diagnostic, and return it only so that a note can be added.
      exclude-functions:
        - (*github.com/allowset/allowset/evaluator/internal/diag.List).Errorf
        - (*github.com/allowset/allowset/evaluator/internal/diag.List).Warnf
        - (*github.com/allowset/allowset/evaluator/internal/diag.Diagnostic).Notef
        - (*github.com/allowset/allowset/evaluator/internal/bind.binder).errorf
        - (*github.com/allowset/allowset/evaluator/internal/policy.reader).errorf
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
