"""The lists of headers and words that instruments and people use. The rules are elsewhere.

Spellings are compared without case, spaces or punctuation. Of several headers for one column, the
first that a file has is used.
"""

# Headers of the columns that say what a row is.

SAMPLE_HEADERS = ("sample", "sample id", "sample name", "specimen", "specimen id", "barcode", "id")
#: These head a sample's id only where none of the above does.
RARER_SAMPLE_HEADERS = (
    "name", "sample no", "sample number", "accession", "accession no", "accession number",
    "accession id", "patient", "patient id", "subject", "subject id", "participant",
    "participant id", "individual", "lab id", "lab no", "lab number", "specimen no",
    "specimen number", "sample barcode", "tube barcode", "sample code", "samples", "ids",
    "probe", "proben id", "probenname", "échantillon", "muestra",
)  # fmt: skip
TUBE_HEADERS = ("tube", "tube id", "tube no", "tube number")
POOL_HEADERS = ("pool", "pool id", "pool name")
POOL_NUMBER_HEADERS = ("pool number", "pool no", "pool nr", "pool num")
#: An instrument calls each pool a sample.
NAME_HEADERS = ("sample name", "sample", "name", "well name")
#: QuantStudio has both, and numbers its `Well`.
WELL_HEADERS = ("well position", "pos", "well", "position", "well id")
PLATE_HEADERS = ("plate", "plate id", "plate name", "plate number", "plate no")
REPLICATE_HEADERS = ("replicate", "rep", "no.", *TUBE_HEADERS)
TARGET_HEADERS = (
    "target", "target name", "detector", "detector name", "gene", "gene name", "assay",
    "assay name", "primer", "primers", "primer set", "marker", "analyte", "amplicon",
)  # fmt: skip
DYE_HEADERS = ("fluor", "reporter", "dye", "channel")

#: The first cell of a last row that only adds up those above it.
TOTALS = ("total", "totals", "grand total", "sum")
#: The names of rows that sum up a column of values.
STATISTICS = (
    *TOTALS, "mean", "average", "avg", "median", "sd", "stdev", "std dev", "standard deviation",
    "sem", "cv", "min", "minimum", "max", "maximum", "count",
)  # fmt: skip


# Headers of readings.

CT_WORDS = ("Ct", "Cq", "Cp", "Crt")
CT_IN_FULL = ("Threshold Cycle", "Cycle Threshold", "Quantification Cycle", "Crossing Point")
CT_HEADERS = (
    *CT_WORDS,
    *(f"{short} {word}" for word in ("value", "Wert") for short in CT_WORDS),
    *CT_IN_FULL,
    *(f"{name} ({short})" for name in CT_IN_FULL for short in CT_WORDS),
    *(f"{short} ({name})" for name in CT_IN_FULL for short in CT_WORDS),
)
LOAD_HEADERS = ("load", "viral load", "reading", "value", "quantity", "Starting Quantity (SQ)")
#: Of results that are only positive or negative.
RESULT_HEADERS = (
    "result", "call", "interpretation", "outcome", "test result", "pool result", "results",
    "qualitative result", "ergebnis", "résultat", "resultado", "sign", "pos/neg", "reading",
    "value", "positive", "detected", "status",
)  # fmt: skip
#: An export with all the headers of one of these leaves the Ct of a negative well empty.
EMPTY_IS_NEGATIVE = (
    ("pos", "cp"),  # LightCycler
    ("well", "fluor", "content", "cq"),  # CFX
    ("no.", "name", "ct", "ct comment"),  # Rotor-Gene
    ("no.", "color", "name", "type", "ct"),
    ("no.", "colour", "name", "type", "ct"),
)
EMPTY_IS_NEGATIVE_IN_A_WORKBOOK = (("well", "fluor", "cq"),)  # CFX

# Readings.

NEGATIVE = (
    "undetermined", "undet", "undetected", "not detected", "nd", "negative", "neg", "negativ",
    "négatif", "negatif", "negativo", "negatief", "nicht nachweisbar", "nicht nachgewiesen",
    "non détecté", "no detectado",
)  # fmt: skip
#: Instruments write these for a well that never amplified. For a load they would mean "missing".
NO_CT = ("n/a", "nan", "inf", "no amp", "kein ct", *(f"no {short}" for short in CT_WORDS))

# Results that are only positive or negative. They may also be any of POSITIVE and NEGATIVE.

PRESENT = (
    "1", "+", "++", "+++", "+ve", "detected", "reactive", "present", "presence", "amplified", "amp",
    "weak positive", "weakly positive", "low positive", "strong positive", "true", "yes", "y",
    "wahr", "ja", "vrai", "oui", "nachweisbar", "nachgewiesen", "détecté", "detectado", "positief",
)  # fmt: skip
ABSENT = (
    "0", "-", "--", "-ve", "non-reactive", "not reactive", "none detected", "non-detected",
    "absent", "absence", "not amplified", "no amp", "no amplification", "false", "no", "n",
    "falsch", "nein", "faux", "non",
)  # fmt: skip
#: As a Ct, some of these mean that nothing amplified. As a result, they mean that there is none.
IN_DOUBT = (
    "?", "+/-", "+-", "±", "undetermined", "undet", "unconfirmed", "unresolved", "unknown", "n/a",
    "nan", "borderline", "doubtful", "presumptive positive", "no result", "no call", "not tested",
    "not done", "pending", "repeat", "retest", "void", "missing", "insufficient", "qns",
    "ungültig", "fraglich", "grenzwertig", "douteux", "invalide",
)  # fmt: skip

# An instrument's flags.

OMIT_HEADERS = ("omit", "omitted", "exclude", "excluded")
TASK_HEADERS = (
    "task", "content", "sample type", "well type", "type", "role", "assay role", "sample role",
)  # fmt: skip

# Patterns of the words in other headers. A column that fits none is judged by its cells alone.

#: Beside Ct, these make it something other than a reading.
NOT_A_CT = r"delta|δ+|dd? c[tqp]|conf\w*|method|cut ?off|error|c[tq] thresh\w*"
SPREADS = r"s[de]|(st|std)?dev(iation)?|ci|cv|var"
MEANS = r"mean|avg|average|median|rep"
#: Under these, 1 or yes is a positive.
CALLS = r"calls?|results?|interpretation|outcome|detected|amplified|positive|sign|ergebnis"
#: Under these, yes means that nothing amplified.
NO_AMPLIFICATION = r"no ?amp|expfail"
#: Under these, yes is as it should be.
APPROVALS = r"(valid|validity|pass|passed|ok|accepted|approved|reviewed|checked|verified)$"
REMARKS = r"comments?|notes?|remarks?|bemerkung\w*|kommentar\w*|commentaires?"
FLAGS = rf"flags?|status|qc|quality|warnings?|errors?|alerts?|fail\w*|bad|outlier|{REMARKS}"
LOADS = r"loads?|quantity|copies"
#: Under these, numbers are readings.
READINGS = rf"{LOADS}|readings?|values?"
RERUNS = r"re ?runs?|repeat\w*|retest\w*|duplicates?|second|again|wiederholung"
#: These say by whom or with what a well was run, and may also head the readings of a further run.
CIRCUMSTANCES = (
    r"operator|user|technician|tech|analyst|by|initials|dilution|batch|lot|kit|instrument|"
    r"experiment|project|site"
)
#: These describe a well or its analysis, and say nothing of whether it amplified.
DESCRIPTIONS = (
    rf"{CIRCUMSTANCES}|date|time|timestamp|tm|melt\w*|temp\w*|threshold|baseline|auto\w*|colou?r|"
    r"quencher|efficiency|r ?2|slope|y ?intercept|score|confidence|rfu|epf|d?rn|fluorescence|rq|"
    r"set point|volume|size|(bio)?group|biological set|rack|cycles|index|row|column|samples|"
    r"members|ng|age|weight"
)

# The words in those columns.

NO = ("false", "no", "n", "0", "unchecked", "off", "falsch", "nein", "faux", "non", "falso")
YES = ("true", "yes", "y", "checked", "on", "wahr", "ja", "vrai", "oui")
#: A pattern of the verdicts that put a well in doubt.
UNSURE = (
    r"inconclusive|uncertain|indeterminate|equivocal|invalid|not valid"
    r"|(?<!no )(?<!not )\b(fail|error|inhibit|excluded|omitted)"
)
POSITIVE = ("positive", "pos", "positiv", "positif", "positivo")
#: These are heard under any header.
ALARMS = (*POSITIVE, "detected", "fail", "failed", "error", "invalid")
#: Rotor-Gene writes NEG (NTC) for a curve that rose no more than a no-template control's.
FLAT = ("no amp", "not amplified", "no amplification", "expfail", "neg (ntc)", *NEGATIVE)
PASSED = ("pass", "passed", "ok", "okay", "valid")
#: These find no fault with a well.
UNREMARKABLE = (
    *PASSED, *NO, "none", "null", "unknown", "good", "normal", "done", "final", "complete",
    "completed", "success", "accepted", "approved", "no error", "no flag", "no flags",
    "not inhibited",
)  # fmt: skip

# Controls.

NO_TEMPLATE, POSITIVE_CONTROL, STANDARD = "no-template control", "positive control", "standard"
_CONTROL = "(control|ctrl|cntrl|ctl|kontroll|contrôle)"
_POS, _NEG = "pos(itive?|itif|itivo)?", "neg(ative?|atif|ativo)?"
#: Patterns of the whole names that only a control has.
CONTROL_NAMES = {
    NO_TEMPLATE: (
        rf"(nrt|nc|nec|blank|water|h2o)\d*|(ntc|notemplate).*|.*{_NEG}{_CONTROL}.*"
        rf"|{_CONTROL}[eo]?{_NEG}\d*"
    ),
    POSITIVE_CONTROL: rf"(pc|ptc|ncovpc)\d*|.*{_POS}{_CONTROL}.*|{_CONTROL}[eo]?{_POS}\d*",
    STANDARD: r"(std|standard)([a-z]?|\d.*)",
}
#: Patterns of the words that mark a control at either end of a name, as in `SARS-CoV-2 PC`.
CONTROL_WORDS = {NO_TEMPLATE: f"ntc|nc|{_NEG}", POSITIVE_CONTROL: f"ptc|pc|{_POS}"}
#: A pattern of the targets that are usually a well's internal control.
INTERNAL_CONTROLS = (
    r"h?rp|rpp30|(human)?rnasep|ic|ipc|iac|ms2(phage)?|eav|phhv|xeno|(internal|extraction)control"
)
