"""The surgeons, and what they do on a planned list and on an emergency one."""

from typing import NamedTuple

from slotcall.core.departments.models import SurgeonClass
from slotcall.core.patients.models import Patient
from slotcall.testing.demo.people import MEN, WOMEN


class Operation(NamedTuple):
    surgeon: str
    procedure: str
    usual_minutes: int
    room: str
    promised_minute: int
    only_for: str = f"{WOMEN} {MEN}"
    """First names, since the record has no sex."""

    def suits(self, patient: Patient) -> bool:
        return patient.name.split()[0] in self.only_for.split()


SURGEONS = {
    "Ms Adeyemi": ("General surgery", SurgeonClass.SENIOR),
    "Mr Brandt": ("General surgery", SurgeonClass.JUNIOR),
    "Prof Castell": ("Orthopaedics", SurgeonClass.SENIOR),
    "Mr Dhar": ("Orthopaedics", SurgeonClass.MIDDLE),
    "Ms Ekström": ("Urology", SurgeonClass.MIDDLE),
    "Mr Falk": ("Urology", SurgeonClass.JUNIOR),
    "Ms Goh": ("Gynaecology", SurgeonClass.MIDDLE),
}
PLANNED = (
    Operation("Ms Adeyemi", "Hernia repair", 70, "Ash", 0),
    Operation("Prof Castell", "Hip replacement", 130, "Elm", 0),
    Operation("Ms Ekström", "Kidney removal", 170, "Oak", 0),
    Operation("Ms Adeyemi", "Gallbladder removal", 85, "Ash", 70),
    Operation("Prof Castell", "Knee replacement", 115, "Elm", 115),
    Operation("Ms Ekström", "Prostate resection", 80, "Oak", 150, MEN),
    Operation("Ms Adeyemi", "Bowel resection", 180, "Ash", 155),
    Operation("Mr Dhar", "Knee arthroscopy", 55, "Elm", 285),
    Operation("Ms Goh", "Laparoscopy", 60, "Oak", 290, WOMEN),
    Operation("Ms Goh", "Hysterectomy", 120, "Oak", 320, WOMEN),
)
EMERGENCIES = (
    Operation("Mr Brandt", "Appendix removal", 70, "Ash", 0),
    Operation("Prof Castell", "Hip fracture repair", 130, "Elm", 0),
    Operation("Ms Adeyemi", "Emergency laparotomy", 170, "Oak", 0),
    Operation("Mr Brandt", "Strangulated hernia repair", 85, "Ash", 70),
    Operation("Prof Castell", "Ankle fracture repair", 115, "Elm", 115),
    Operation("Ms Adeyemi", "Perforated ulcer repair", 120, "Oak", 150),
    Operation("Mr Brandt", "Abscess drainage", 40, "Ash", 155),
    Operation("Mr Falk", "Ureteric stent", 50, "Ash", 250),
    Operation("Mr Dhar", "Wrist fracture repair", 55, "Elm", 285),
    Operation("Ms Goh", "Twisted ovary removal", 90, "Oak", 330, WOMEN),
)
