"""Phone numbers as people write them. The library is slow to load, and many never need it."""

import re


def normal(phone: str, region: str | None) -> str:
    """In E.164 or, where the country cannot be told, its digits."""
    import phonenumbers as numbers

    try:
        return numbers.format_number(numbers.parse(phone, region), numbers.PhoneNumberFormat.E164)
    except numbers.NumberParseException:
        return re.sub(r"\D", "", phone)


def mobile(phone: str, region: str | None) -> str | None:
    """In E.164, unless it is known to take no texts. A +1 landline looks like any mobile."""
    import phonenumbers as numbers

    try:
        number = numbers.parse(phone, region)
    except numbers.NumberParseException:
        return None
    kinds = numbers.PhoneNumberType.MOBILE, numbers.PhoneNumberType.FIXED_LINE_OR_MOBILE
    if numbers.number_type(number) not in kinds:
        return None
    return numbers.format_number(number, numbers.PhoneNumberFormat.E164)
