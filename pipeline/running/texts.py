"""A study's units and descriptions, as the result's attributes."""

import json

import xarray as xr

from cimrel.pipeline.schema.study import Study

TEXT_ATTRIBUTES = ("units", "descriptions", "component_units", "component_descriptions")
_IN_THE_RESPONSES_UNIT = ("mean", "std", "quantile", "exceedance")


def with_texts(dataset: xr.Dataset, study: Study) -> xr.Dataset:
    """All of them stand by name in the dataset's own attributes. An array of one quantity has that one's too."""
    by_name = dict(zip(TEXT_ATTRIBUTES, (study.units, study.descriptions, *study.component_texts), strict=True))
    dataset = dataset.copy()
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in by_name}
    dataset.attrs |= {key: json.dumps(texts) for key, texts in by_name.items() if texts}
    named = [
        *json.loads(dataset.attrs["design_columns"]),
        *(dataset["response_mean"].dims[2:] if "response_mean" in dataset else ()),
        "time",
    ]
    quantities = {array: [dataset[array].attrs.get("long_name", "")] for array in named if array in dataset.coords}
    quantities["service_life"] = [study.time or ""]
    quantities |= {
        f"response_{each}": list(study.responses.of if study.responses else ()) for each in _IN_THE_RESPONSES_UNIT
    }
    for array, names in quantities.items():
        for own in (dataset[each].attrs for each in (array, f"{array}_interval") if each in dataset.variables):
            for key, texts in (("units", study.units), ("description", study.descriptions)):
                own.pop(key, None)
                if len(found := {texts.get(name, "") for name in names}) == 1 and all(found):
                    own[key] = found.pop()
    return dataset
