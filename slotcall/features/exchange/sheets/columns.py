"""The columns that an import can read, and the headers that people give them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from slotcall.common.spelling import folded
from slotcall.features.exchange.sheets import cells
from slotcall.features.exchange.sheets.reading import Cell


class Column(NamedTuple):
    field: str
    heading: str
    also: str
    """Other headers, best first, with commas between."""
    read: Callable[[Cell], object] | None = cells.text
    """None for a date or a time, which depends on the whole file."""
    required: bool = False
    exported: bool = True
    side: bool = False
    """A cell that cannot be read is left out with a note, and does not cost the row."""
    signs: str = ""
    """A pattern. If it finds no header, but one that is unread has this, staff are asked."""
    newer: bool = False
    """An export from an earlier release lacks it, and is still ours."""

    def needed(self) -> "Column":
        return self._replace(required=True)

    def unexported(self) -> "Column":
        return self._replace(exported=False)


MRN = Column(
    "mrn",
    "Record number",
    "mrn,medical record number,medical record no,record no,hospital number,hospital no,hosp no,"
    "hosp number,hospital id,patient number,patient no,patient id,patient mrn,pt id,pas number,"
    "pas no,pas id,case note number,case note no,chart number,chart no,unit number,unit no,urn,"
    "ur number,ipp,numero de dossier,no de dossier,dossier,nhc,numero de historia,id",
    cells.code,
    required=True,
)
NATIONAL_NUMBER = Column(
    "national_number",
    "NHS number",
    "nhs no,nhs,chi number,chi no,chi,national number,national id,health card number",
    cells.code,
    exported=False,
    side=True,
)
ADDRESS = Column(
    "address",
    "Address",
    "postal address,street address,address 1,address line 1,adresse,direccion",
    cells.address,
    side=True,
)
REST_OF_ADDRESS = tuple(
    Column(*names, cells.code, exported=False, side=True)
    for names in (
        ("address_2", "Address 2", "address line 2"),
        ("city", "City", "town,ville,ciudad"),
        ("province", "Province", "county,state,provincia"),
        ("postcode", "Postcode", "postal code,post code,zip,zip code,code postal,codigo postal"),
    )
)
PATIENT = (
    MRN,
    Column("issuer", "Issuer", "assigning authority,issuing authority").unexported(),
    NATIONAL_NUMBER,
    Column(
        "name",
        "Name",
        "patient name,full name,patient,pt name,nom complet,nombre completo,paciente,nom,nombre",
    ),
    Column(
        "first_name",
        "First name",
        "first names,first,given name,given names,forename,forenames,patient first name,"
        "patient forename,prenom",
        exported=False,
        signs="forename|firstname|givenname",
    ),
    Column(
        "last_name",
        "Last name",
        "last,surname,family name,patient last name,patient surname,nom de famille,apellidos,"
        "apellido",
    ).unexported(),
    Column(
        "email",
        "Email",
        "email address,patient email,mail,courriel,correo,correo electronico",
        cells.email,
        side=True,
    ),
    Column(
        "phone",
        "Phone",
        "mobile,mobile number,mobile no,mobile phone,mobile tel,cell,cell phone,phone number,"
        "phone no,patient phone,telephone,telephone number,tel,tel no,contact number,contact no,"
        "home phone,portable,movil,telefono",
        cells.phone,
        side=True,
    ),
    Column(
        "born_on",
        "Date of birth",
        "dob,birth date,born,patient dob,date de naissance,fecha de nacimiento",
        None,
        side=True,
        signs="dateofbirth|birthd|dob$",
    ),
    Column("language", "Language", "preferred language,langue,idioma", cells.language, side=True),
    Column(
        "channel",
        "Messages by",
        "channel,contact method,preferred contact",
        cells.channel,
        side=True,
    ),
    ADDRESS.unexported(),
    *REST_OF_ADDRESS,
    Column("patient_status", "Patient status", "vital status", exported=False, side=True),
)
DECEASED = Column(
    "deceased",
    "Deceased",
    "dead,died,date of death,died on,death date,deceased date,deceased flag,dod,rip,date de deces,"
    "fecha de defuncion",
    cells.has_happened,
    signs="death|deceased",
)
STATUSES = (
    Column(
        "status",
        "Status",
        "appointment status,appt status,booking status,referral status,waiting list status,"
        "wl status,list status,case status,slot status,order status,request status,record status,"
        "current status,attendance status,attendance,availability,statut,etat,estado",
        exported=False,
        signs="^(?!.*(marital|smok|insur|employ|cancer|vacc|asa|physical|date|time)).*status",
    ),
    Column(
        "ended",
        "Cancelled or removed",
        "cancelled,canceled,cancelled on,cancelled date,cancel date,cancellation date,"
        "date cancelled,removed,removed on,removal date,date removed,inactive,deleted",
        cells.has_happened,
        exported=False,
    ),
    Column("active", "Active", "is active", cells.yes_or_no, exported=False),
)
LIMITS = (
    Column(
        "visit_type",
        "Visit type",
        "appointment type,appt type,exam type,exam code,type de visite,tipo de visita",
    ),
    Column("only_on", "Only on", "only with,named clinician,named resource,allowed resources"),
    Column("not_before", "Not before", "first day,earliest date,earliest day,pas avant", None),
    Column("on_hold", "On hold", "hold,held,suspended", cells.yes_or_no),
    Column("hold_reason", "Reason for hold", "hold reason", cells.remark),
    Column("movable", "Movable", "may be moved,moveable", cells.yes_or_no),
)
DEPARTMENT = Column("department", "Department", "dept,service,servicio")
RESOURCE = Column(
    "resource",
    "Resource",
    "resource name,scanner,room,room name,machine,clinician,ressource,salle,recurso,sala",
)
MINUTES = Column(
    "minutes",
    "Minutes",
    "mins,min,duration,length,est duration,estimated duration,expected duration,planned duration,"
    "appointment duration,appt duration,appointment length,appt length,slot length,"
    "estimated time,booked time,hours,duree,duracion",
    cells.minutes,
    signs="duration|length(?!of(stay|wait))|^(?!.*wait).*(minutes|mins$)",
)
PRIORITY = Column(
    "priority",
    "Priority",
    "clinical priority,urgency,clinical urgency,referral priority,priority code,priority type,"
    "priority level,urgency code,priorite,prioridad",
    cells.priority,
    signs="priorit|urgen|triage|^(urg|pri|prio)$|(?<!s)urg$",
)
PRIORITY_IN_WORDS = Column(
    "priority_name",
    "Priority in words",
    "priority description,priority desc,priority text,urgency description,urgency",
    exported=False,
    side=True,
)
NOTES = (
    Column(
        "note",
        "Note",
        "exam,examination,exam name,exam description,procedure,procedure description,scan,test,"
        "investigation,examen,nota",
        cells.remark,
    ),
    Column(
        "comment",
        "Comment",
        "notes,reason,comments,remarks,remark,commentaire,observaciones",
        cells.remark,
        exported=False,
    ),
)
DATE = Column(
    "date",
    "Date",
    "appointment date,appt date,date of appointment,start date,clinic date,exam date,"
    "scheduled date,day,surgery date,operation date,session date,jour,fecha",
    None,
)
START = Column(
    "start",
    "Start",
    "start time,appointment time,appt time,appointment date time,appt date time,date time,"
    "start date time,scheduled time,slot time,time,time slot,from,debut,heure,inicio,hora",
    None,
)
END = Column("end", "End", "end time,until,to,finish,fin", None)
SPECIALTY = Column(
    "specialty", "Specialty", "speciality,service,department,specialite,especialidad"
)
SURGEON = Column("surgeon", "Surgeon", "consultant,operating surgeon,chirurgien,cirujano")
TECHNIQUE = (
    Column("approach", "Approach", "surgical approach,access,voie d abord,abordaje", newer=True),
    Column(
        "anaesthetic",
        "Anaesthetic",
        "anesthetic,anaesthesia,anesthesia,anaesthetic type,anesthetic type,anaesthesia type,"
        "anesthesia type,type of anaesthetic,ane type,anesthesie,anestesia",
        newer=True,
    ),
)
PROCEDURE = Column(
    "procedure",
    "Procedure",
    "operation,procedure name,procedure description,planned procedure,"
    "cpt description,surgery,intervention,procedimiento",
    required=True,
)


_UNIT = re.compile(r"(?<=[a-z]{3})(in)?(minutes|mins?|hours|hrs?)$|(?<=duration)h$")
_FORMAT = re.compile(r"\((dd|mm|yy|hh|y/n|yes/no)[^)]*\)")
_OF_OTHERS = re.compile(r"^(gp|nok|nextofkin|carer|guardian|referr(er|ing)|consultant|doctor)")


def own_id(also: str) -> Column:
    return Column("reference", "Its id in the file", also, cells.code, exported=False)


def key(header: object) -> str:
    return re.sub(r"[\W_]", "", _FORMAT.sub("", folded(str(header)[:200])).replace("#", "no"))


def unit_in(header: str) -> int | None:
    """In minutes, if the header names one."""
    words = set(re.findall("[a-z]+", folded(header)))
    if "min" in key(header):
        return 1
    return 60 if words & {"h", "hr", "hrs", "hour", "hours", "heures", "horas"} else None


def is_of_someone_else(header: str) -> bool:
    return bool(_OF_OTHERS.match(key(header)))


def are_ours(columns: Sequence[Column], headers: Sequence[str]) -> bool:
    """As an export or a template has them."""
    return {each.heading for each in columns if each.exported and not each.newer} <= set(headers)


def is_known(columns: Sequence[Column], header: str) -> bool:
    return _name_in(header) in _wishes(tuple(columns))


def match(columns: Sequence[Column], headers: Sequence[str]) -> dict[str, int]:
    """Each field's position. A better name takes a header before a worse one can."""
    keys, found = [_name_in(header) for header in headers], dict[str, int]()
    known = _wishes(tuple(columns))
    for _, _, field, at in sorted(
        (*wish, at) for at, name in enumerate(keys) for wish in known.get(name, ())
    ):
        if field not in found and at not in found.values():
            found[field] = at
    # Beside a given name, "Name" or "Nom" is the family name; beside a family name, the reverse.
    missing = {"first_name", "last_name"} - found.keys()
    if "name" in found and len(missing) == 1 and keys[found["name"]] in ("name", "nom", "nombre"):
        found[missing.pop()] = found.pop("name")
    if "national_number" in found and "mrn" in found and keys[found["mrn"]] == "id":
        del found["mrn"]  # It most likely counts the rows.
    if "priority_name" in found and "priority" not in found:
        found["priority"] = found.pop("priority_name")
    return found


def _name_in(header: str) -> str:
    return _UNIT.sub("", key(header))


@cache
def _wishes(columns: tuple[Column, ...]) -> dict[str, list[tuple[int, int, str]]]:
    """For each name: its rank, the column's order, and the field."""
    found = defaultdict(list)
    for order, column in enumerate(columns):
        for rank, name in enumerate((column.heading, *column.also.split(","), column.field)):
            found[_name_in(name)].append((rank, order, column.field))
    return dict(found)
