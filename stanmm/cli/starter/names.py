"""What the names of columns, arms and visits usually mean."""

import re
from dataclasses import dataclass


def words_of(name: str) -> list[str]:
    """The words and numbers of a name: preOp_BMI12 has pre, op, bmi and 12."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?", spaced.casefold())


@dataclass(frozen=True)
class Meaning:
    """A name has this meaning if it is made of `core` words, perhaps with some of `beside`.

    So treatment_group names an arm, and treatment_adherence does not.
    """

    core: str
    beside: str = "study"

    def names(self, name: str) -> bool:
        either = f"(?:{self.core}|{self.beside})"
        return bool(
            re.fullmatch(f"{either}{{0,3}}(?:{self.core}){either}{{0,3}}", "".join(words_of(name)))
        )

    def is_in(self, name: str) -> bool:
        """Whether any one word of the name has the meaning."""
        return any(re.fullmatch(self.core, word) for word in words_of(name))


CODE = "id|no|nr|num|number|code|name|label|index"
UNITS = {
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "w|wks?|weeks?",
    "month": "m|mos?|mths?|months?",
    "year": "yrs?|years?",
}
DAYS = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12}
DAYS["year"] = 365.25
SPANS = "mins?|minutes?|hrs?|hours?|days?|wks?|weeks?|months?|yrs?|years?"
OCCASIONS = "time|timepoint|visit|wave|period|occasion|followup|assessment|session|phase|quarter"

PERSON = Meaning(
    "subj|subject|subjects|patient|pat|person|client|participant|individual|respondent|child|"
    "volunteer|girl|boy|infant|student|animal|mouse|rat|p?ptid|pid|sid",
    f"study|unique|u|{CODE}",
)
ID = Meaning(
    "id|ident|identifier|(?:pt|record|case|study)(?:no|num|number)",
    f"pt|{CODE}|record|case|study|unique",
)
COUNTER = Meaning(r"rownames?|row|obs|index|column1|unnamed0|\w\wseq|aseq|seqno", CODE)
TIME = Meaning(
    f"{OCCASIONS}|{SPANS}|date|delay|elapsed|^t$|^vis|avisitn?|ady|(?:visit|^..)(?:dy|dtc)",
    f"study|since|from|of|in|on|after|post|baseline|start|planned|actual|fu|f|n|cat|{CODE}",
)
PERIOD = Meaning("period|step|wave", CODE)
EXPOSURE = Meaning(
    "exposure|offset|^days$|(?:days|weeks|months|years|time)(?:observed|followed|atrisk)|"
    "(?:person|patient)(?:time|days|years)"
)
OF_ARMS = f"study|assigned|planned|actual|group|grp|type|to|f|n|cd|{CODE}"
ARM = Meaning(
    r"arm|treat|treated|treatments?|trt|trtmt|tmt|tx|rx|intervention|allocation|active|"
    r"randomi[sz](?:ed|ation)|trt(?:\d\d)?[pa]",
    f"drug|{OF_ARMS}",
)
GIVEN = Meaning("drug|dose|dosage|therapy|regimen|medication", OF_ARMS)
GROUP = Meaning("group|grp|condition|cond|plan|diet|placebo|control", OF_ARMS)
CLUSTER = Meaning(
    "clinic|site|cent(?:re|er)|hospital|ward|school|class|cluster|practice|village|provider|"
    "therapist",
    f"study|npi|{CODE}",
)
# How far a subject was followed, which is neither the arm nor the outcome
FOLLOWED = Meaning(
    "drop|dropout|dropped|withdrawn|withdrawalreason|missing|cens|censored|nobs|nvisits",
    "out|reason|visit|time|ind|indicator|flag|status",
)
TRAIT = Meaning(
    "age|sex|gender|male|female|race|ethnic|ethnicity|educ|education|marital|married|country|"
    "region|strat|stratum|strata|block|cohort|sequence|seq",
    f"group|grp|cat|at|in|years?|yrs?|entry|base|baseline|log|l|c|f|{CODE}",
)
OUTCOME = Meaning("^y$|outcome|response|^resp$|^aval$|^..stresn$", "primary|main")
BEFORE = Meaning("base|baseline|bl|bsl|pre|pretest|pretreatment|before|initial", "score|value|y")
CHANGE = Meaning("change|chg|pchg|diff|difference|delta|gain")

# What REDCap and Qualtrics add to every export
BOOKKEEPING = re.compile(
    r"redcap_(?!event_name).*|.*_(complete|timestamp)|(start|end|recorded)date|ipaddress|"
    r"duration \(in seconds\)|responseid|recipient.*|location(lat|long)itude|"
    r"distributionchannel|userlanguage",
    re.IGNORECASE,
)
QUALTRICS = re.compile(r"status|progress|finished|q_.*", re.IGNORECASE)

CONTROL = Meaning(
    "controls?|cont|ctr|ctrl|ctl|placebo|plac|pbo|usual|standard|sham|wait|waitlist|waiting|uc|tau|"
    "soc|untreated|vehicle|saline"
)
UNWELL_OR_WELL = Meaning("cases?|patients?|healthy")
NOTHING = re.compile(r"0( ?[a-z/]+)?|no|n|none|false|no (treatment|drug|therapy)", re.IGNORECASE)
YES = re.compile(r"(1\W*_?)?(yes|y|true|present|positive)", re.IGNORECASE)
COUNT = Meaning("counts?|number|episodes|events|seizures|attacks|falls|lesions")
UNASSIGNED = re.compile(
    r"screen fail.*|scrnfail|not ?(assigned|assgn|randomi[sz]ed)", re.IGNORECASE
)
UNPLANNED = re.compile(
    r"unsched|unplanned|early (term|disc|with)|retrieval|\b(last|minimum|maximum|worst)\b",
    re.IGNORECASE,
)
# A visit that falls at each subject's own last time, where the others are at fixed times
LAST_SEEN = re.compile(r"end of (treatment|study)|end.?point|\beo[ts]\b", re.IGNORECASE)
