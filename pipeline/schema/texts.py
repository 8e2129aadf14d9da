"""Units and descriptions. They are text for a reader, and change no result."""

from collections.abc import Mapping
from typing import Any

from cimrel.reliability.errors import located, require

TEXT_KEYS = {"unit": "units", "description": "descriptions"}
"""As a variable or an output has each, and the study's key that holds them all by name."""


def with_texts_collected(study: Mapping[str, Any]) -> dict[str, Any]:
    """Move those of the variables and the outputs to the study's own keys, so that nothing else need know of them."""
    found: dict[str, dict[str, Any]] = {key: {} for key in TEXT_KEYS.values()}

    def without_texts(place: str, specs: Any) -> Any:
        if not isinstance(specs, dict):
            return specs
        for name, spec in specs.items():
            for key in TEXT_KEYS.keys() & spec if isinstance(spec, dict) else ():
                with located(f"{place}.{name}.{key}"):
                    require(type(spec[key]) in (str, int, float), "", "should be text; put it in quotes")
                found[TEXT_KEYS[key]][name] = spec[key]
        return {name: without_keys(spec, TEXT_KEYS) for name, spec in specs.items()}

    collected = dict(study)
    if "variables" in study:
        collected["variables"] = without_texts("variables", study["variables"])
    if isinstance(study.get("models"), dict):
        collected["models"] = {
            name: model | {"outputs": without_texts(f"models.{name}.outputs", model["outputs"])}
            if isinstance(model, dict) and "outputs" in model
            else model
            for name, model in study["models"].items()
        }
    for key, own in found.items():
        if own and isinstance(stated := study.get(key, {}), dict):
            collected[key] = stated | own
    return collected


def without_keys(spec: Any, keys: Mapping[str, str]) -> Any:
    return {key: value for key, value in spec.items() if key not in keys} if isinstance(spec, dict) else spec
