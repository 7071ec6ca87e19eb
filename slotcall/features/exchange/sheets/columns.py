"""The columns that an import can read, and the headers that people give them."""

import re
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

    def needed(self) -> "Column":
        return self._replace(required=True)

    def optional(self) -> "Column":
        return self._replace(required=False)

    def unexported(self) -> "Column":
        return self._replace(exported=False)


MRN = Column(
    "mrn",
    "Record number",
    "mrn,medical record number,record no,hospital number,hospital no,hosp no,patient number,"
    "patient no,patient id,chart number,chart no,unit number,nhs number,ipp,numero de dossier,"
    "no de dossier,dossier,nhc,numero de historia,id",
    cells.code,
    required=True,
)
ADDRESS = Column(
    "address", "Address", "postal address,street address,address 1,address line 1,adresse,direccion"
)
REST_OF_ADDRESS = (
    Column("address_2", "Address 2", "address line 2").unexported(),
    Column("city", "City", "town,ville,ciudad").unexported(),
    Column("province", "Province", "county,state,provincia").unexported(),
    Column(
        "postcode",
        "Postcode",
        "postal code,post code,zip,zip code,code postal,codigo postal",
        cells.code,
    ).unexported(),
)
PATIENT = (
    MRN,
    Column(
        "name",
        "Name",
        "patient name,full name,patient,nom complet,nombre completo,paciente,nom,nombre",
    ),
    Column(
        "first_name", "First name", "first,given name,given names,forename,forenames,prenom"
    ).unexported(),
    Column(
        "last_name", "Last name", "last,surname,family name,nom de famille,apellidos,apellido"
    ).unexported(),
    Column("email", "Email", "email address,mail,courriel,correo,correo electronico", cells.email),
    Column(
        "phone",
        "Phone",
        "mobile,mobile number,mobile phone,cell,cell phone,phone number,"
        "telephone,tel,portable,movil,telefono",
        cells.code,
    ),
    Column(
        "born_on",
        "Date of birth",
        "dob,birth date,born,date de naissance,fecha de nacimiento",
        None,
    ),
    Column("language", "Language", "preferred language,langue,idioma", cells.language),
    Column("channel", "Messages by", "channel,contact method,preferred contact", cells.channel),
    ADDRESS.unexported(),
    *REST_OF_ADDRESS,
)
DECEASED = Column(
    "deceased",
    "Deceased",
    "dead,died,date of death,died on,death date,date de deces,fecha de defuncion",
    cells.has_died,
)
LIMITS = (
    Column(
        "visit_type",
        "Visit type",
        "appointment type,appt type,exam type,exam code,type de visite,tipo de visita",
    ),
    Column("only_on", "Only on", "only with,named clinician,named resource,allowed resources"),
    Column("not_before", "Not before", "first day,earliest date,earliest day,pas avant", None),
    Column("on_hold", "On hold", "hold,held", cells.yes_or_no),
    Column("hold_reason", "Reason for hold", "hold reason"),
    Column("movable", "Movable", "may be moved,moveable", cells.yes_or_no),
)
DEPARTMENT = Column("department", "Department", "dept,service,servicio")
RESOURCE = Column(
    "resource", "Resource", "scanner,room,machine,clinician,ressource,salle,recurso,sala"
)
MINUTES = Column(
    "minutes",
    "Minutes",
    "mins,min,duration,duration min,duration mins,duration minutes,length,"
    "length min,length mins,length minutes,duree,duree min,duracion",
    cells.minutes,
)
PRIORITY = Column("priority", "Priority", "urgency,priorite,prioridad", cells.priority)
NOTE = Column(
    "note", "Note", "notes,exam,examination,procedure,scan,test,reason,comment,comments,examen,nota"
)
DATE = Column("date", "Date", "appointment date,appt date,day,surgery date,jour,fecha", None)
START = Column(
    "start",
    "Start",
    "start time,appointment time,appt time,time,from,debut,heure,inicio,hora",
    None,
)
END = Column("end", "End", "end time,until,to,finish,fin", None)
SPECIALTY = Column(
    "specialty", "Specialty", "speciality,service,department,specialite,especialidad"
)
PROCEDURE = Column(
    "procedure",
    "Procedure",
    "operation,procedure name,cpt description,surgery,intervention,procedimiento",
    required=True,
)


def key(header: object) -> str:
    return re.sub(r"[\W_]", "", folded(str(header)).replace("#", "no"))


def match(columns: Sequence[Column], headers: Sequence[str]) -> dict[str, int]:
    """Each field's position. A better name takes a header before a worse one can."""
    keys, found = [key(header) for header in headers], dict[str, int]()
    wishes = sorted(
        (rank, order, name)
        for order, column in enumerate(columns)
        for rank, name in enumerate(_names(column))
    )
    for _, order, name in wishes:
        if (
            columns[order].field not in found
            and name in keys
            and keys.index(name) not in found.values()
        ):
            found[columns[order].field] = keys.index(name)
    # Beside a given name, "Name" or "Nom" is the family name; beside a family name, the reverse.
    missing = {"first_name", "last_name"} - found.keys()
    if "name" in found and len(missing) == 1 and keys[found["name"]] in ("name", "nom", "nombre"):
        found[missing.pop()] = found.pop("name")
    return found


@cache
def _names(column: Column) -> list[str]:
    return [key(name) for name in (column.heading, *column.also.split(","), column.field)]
