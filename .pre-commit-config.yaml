# The hooks use the tools in .venv, which scripts/test sets up, so they agree with it on versions.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: sh -c 'PATH="$PWD/.venv/bin:$PATH" scripts/typecheck'
        language: system
        files: ^(fqfs|codecs|daemon|fusefs)/.*\.py$
        pass_filenames: false
