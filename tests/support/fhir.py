"""Check a resource with `fhir.resources`. It has no R4 models, so R4B stands in."""

from fhir.resources.R4B import get_fhir_model_class
from pydantic import BaseModel


def valid(resource):
    """Its model. The library leaves out two of FHIR's rules, so those are checked here."""
    model = get_fhir_model_class(resource["resourceType"]).model_validate(resource)
    _require_no_empty_element(resource)
    _require_known_codes(model)
    return model


def _require_no_empty_element(element, path=""):
    assert element not in (None, "", [], {}), f"{path} is empty"
    if isinstance(element, dict | list):
        for name, each in element.items() if isinstance(element, dict) else enumerate(element):
            _require_no_empty_element(each, f"{path}/{name}")


def _require_known_codes(model):
    for name, field in type(model).model_fields.items():
        codes, value = (field.json_schema_extra or {}).get("enum_values"), getattr(model, name)
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, BaseModel):
                _require_known_codes(each)
            elif each and codes and "+" not in codes:  # With a plus, the list is only a sample.
                assert each in codes, f"{name} cannot be {each}"
