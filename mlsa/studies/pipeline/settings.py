"""Settings: a study's own, then its scale's, then the user's; checked against the schema.

Snakemake would merge a misspelt key without a word, and the user would get the default instead.
"""

import copy
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from mlsa import checks, files
from mlsa.cases import CASES
from mlsa.estimation.methods import METHODS
from mlsa.parsing import code_file, parse_number
from mlsa.studies import RACE, SCALES, STUDIES
from mlsa.studies.entrants import is_function
from mlsa.studies.pipeline.typed_yaml import plain, read_yaml

Settings = dict[str, Any]


def workflow_root() -> Path:
    """The folder of the Snakefile: inside an installed package, or the top of a checkout."""
    package = Path(__file__).parents[2]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parent


def read_user_settings(path: Path) -> Settings:
    """A user's file. The paths of models and methods in it start from its own folder."""
    user = read_yaml(path)
    for own in user.values():
        models = own.get("models") if isinstance(own, dict) else None
        for entry in models.values() if isinstance(models, dict) else ():
            if isinstance(entry, dict) and isinstance(entry.get("model"), str):
                entry["model"] = "{}:{}".format(*code_file(entry["model"], path.parent))
        methods = own.get("methods") if isinstance(own, dict) else None
        for place, entry in enumerate(methods if isinstance(methods, list) else ()):
            if isinstance(entry, str) and is_function(entry):
                own["methods"][place] = "{}:{}".format(*code_file(entry, path.parent, "a function"))
    return user


def _is_off(value: Any) -> bool:
    return value is False or (isinstance(value, str) and value.lower() in ("off", "no", "false"))


def _merged(base: Settings, changes: Mapping[str, Any]) -> Settings:
    """Mappings merge, anything else replaces, and the word `off` removes."""
    merged = copy.deepcopy(base)
    for key, value in changes.items():
        if _is_off(value) and (key in merged or key in CASES):  # a case may be off already
            merged.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(merged.get(key), dict):
            merged[key] = _merged(merged[key], value)
        else:
            merged[key] = value
    return merged


@functools.cache
def _schema() -> Settings:
    def close(node: Any) -> None:
        if isinstance(node, dict):
            for placeholder, names in (("$methods", METHODS), ("$cases", CASES)):
                if node.get("enum") == placeholder:
                    node["enum"] = list(names)
                if placeholder in node:
                    node.update(dict.fromkeys(names, node.pop(placeholder)))
            if "properties" in node:
                node.update(type="object", additionalProperties=False)
                node.setdefault("required", list(node["properties"]))
            for child in list(node.values()):
                close(child)

    schema = yaml.safe_load(files.read_text(workflow_root() / "workflows" / "schema.yaml"))
    close(schema)
    return schema


def _validate(study: str, settings: Settings) -> None:
    errors = jsonschema.Draft202012Validator(_schema()[study]).iter_errors(settings)
    for error in sorted(errors, key=lambda error: error.validator != "additionalProperties"):
        where = ".".join(map(str, [study, *error.absolute_path]))
        try:
            if error.validator == "additionalProperties":
                for key in error.instance:
                    checks.one_of("key", key, error.schema["properties"])
            if error.validator_value in ("number", "integer") and isinstance(error.instance, str):
                parse_number(error.instance)
        except ValueError as cause:
            raise ValueError(f"{where}: {cause}") from None
        if error.validator in ("maxItems", "maxProperties"):
            count, limit = len(error.instance), error.validator_value
            raise ValueError(f"{where}: at most {limit} entries are allowed, not {count}")
        raise ValueError(f"{where}: {error.message}")


def resolve(scale: str, user: Mapping[str, Any]) -> dict[str, Settings]:
    """The settings of every study. A `seed` or `runs` at the top of the user's applies to all."""
    checks.one_of("scale", scale, SCALES)
    user = plain(user)
    for key in user:
        checks.one_of("setting", key, ("seed", "runs", *STUDIES, RACE))
    shared: Settings = {key: user[key] for key in ("seed", "runs") if key in user}
    resolved = {}
    for study in (*STUDIES, *[RACE] * (RACE in user)):
        base = read_yaml(workflow_root() / "workflows" / "config" / f"{study}.yaml")
        if _is_off(user.get(study)):
            raise ValueError(f"{study}: a study cannot be turned off; name the studies to run")
        own = user.get(study) or {}
        if not isinstance(own, Mapping):
            raise ValueError(f"{study}: expected settings such as 'runs: 50', not {own!r}")
        scaled = base.pop("scales").get(scale, {})
        resolved[study] = functools.reduce(_merged, (scaled, shared, own), base)
        if isinstance(base.get("models"), dict):  # a user's own may stand in for all the cases
            resolved[study].setdefault("cases", {})
        _validate(study, resolved[study])
    return resolved


def differences(old: Any, new: Any, path: str) -> Iterator[tuple[str, Any, Any]]:
    """The dotted keys at which two settings differ, each with its two values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{path}.{key}")
    elif old != new:
        yield path, old, new
