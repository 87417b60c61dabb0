"""What files call things, in English, Norwegian, Swedish, Finnish and German.

Each is a pattern for `names.says` or `names.is_named`, which see lower-case words without accents.
"""

# Times

TIME = r"(?:date ?)?time|timestamp|date|datum|dato|start|from|mtu|hour|tid\w*|aika\w*|zeit\w*|paivamaara|pvm"
CLOCK = (
    r"hours?|hr|hh|he|hour ?(?:number|ending)|time|periode?|start\w*|from|fran?|von"
    r"|timer|timen|timme|timenummer|tid(?:s?punkt)?|klo[ck]k\w*|kl|klo|kello\w*|tunti|aika|alku\w*"
    r"|stunde|std|uhr|uhrzeit|zeit|anfang|beginn"
)
PERIOD = (
    r"periode?(?:n?n(?:o|r|ummer|umber))?|mtu|isp|interval+|jakso"  # whose number may count hours or quarters
)
QUARTER = r"quarters?|qh|kvart(?:er)?|vartti|viertelstunde"
STARTS = r"start\w*|from|fran?|von|begin\w*|anfang\w*|alku\w*|alkaen"
ENDS = (
    r"ends?|ending|ended|finish|stop|until|to|end(?:e|time|date|zeit\w*|datum)|bis|(?:stunden|perioden|liefer)ende"
    r"|till?|til(?:tid|dato)\w*|t o m|tom|slutt?(?:tid\w*|dat\w*)?|\w+slutt?"
    r"|loppu(?:aika|\w*tunti)?|paatty\w+|asti"
)
# A note on the whole table, such as "Times mark the end of the hour".
NOTE_OF_ENDS = (
    r"(?:hour|period|interval) end(?:ing)?|end of (?:the |each )?(?:\w+ )?(?:hour|period|interval|quarter)"
    r"|slutte[nt] (?:av|pa) (?:\w+ )?(?:tim+en?|period\w*|intervall\w*)|(?:tim+ens|periodens) slutt?"
    r"|(?:tunnin|jakson) (?:lop|paatty)\w+"
    r"|ende (?:der|des) (?:stunde|periode|intervalls?|zeitraums)|(?:stunden|intervall|perioden)ende"
)
ISSUED = (
    r"updated?|created|published|issued|modified|id|traded?|executed|booked"
    r"|oppdatert|uppdaterad|paivitetty|erstellt|stand"
)
DURATION = r"duration|length|hours|minutes|resolution|varighet|varaktighet|kesto|dauer"
EPOCH = r"(?:date ?)?time|timestamp|ts|unix|epoch|utc|tids?st[ae]mpel|aikaleima|zeitstempel"
DATE_PARTS = {
    "year": r"year|yyyy|yr|ar|aar|vuosi|jahr",
    "month": r"month|mm|mo|mon|maned|mnd|manad|kuukausi|kk|monat",
    "day": r"day|dd|dag|paiva|pv|tag",
    "week": r"week|wk|uke|vecka|viikko|vko|woche|kw|kalenderwoche",
    "hour": r"hour|hh|hr|time|timme|tunti|stunde",
    "minute": r"minute|min|minutt?|minuutti",
}
ANY_DATE_PART = "|".join(DATE_PARTS.values())

# Quantities

PRICE = r"\w*(?:prices?|pris(?:er|et)?|preise?|hinta|hinnat)|(?:el)?spot"
FLOW = (
    r"(?:mean |daily |local |lokal[te]? )?(?:(?:in|stream)?flows?|discharge|runoff|q"
    r"|vannforing|tilsig|avrenning|vattenforing|tillrinning|flode|(?:tulo)?virtaama|(?:ab|zu|durch)fluss)"
)
VALUE = r"values?|verdi|varde|arvo|(?:mess|mittel|tagesmittel)?werte?|original"
NOT_A_PRICE = (
    r"consumption|load|demand|production|generation|wind|volumes?|(?:in)?flows?|capacity"
    r"|forbruk\w*|verbrauch|produk\w+|volume?|volym|erzeugung|kulutus|tuotanto"
    r"|vannforing|tilsig|vattenforing|tillrinning|virtaama|abfluss"
)
# What else a gauge measures, in words that no station has in its name.
OTHER_MEASURE = (
    r"(?:water|gage|gauge) (?:level|height)|vannstand|vattenstand|vedenkorkeus|wasserstand"
    r"|(?:air |water |mean |luft|vann|vatten|wasser)?(?:temperature?|lampotila)(?: (?:° )?[cf])?"
    r"|pegelstand|magasinniva|(?:reservoir|lake) (?:level|volume)|snow (?:depth|water)|evaporation"
    r"|precipitation|nedbor|nederbord|sademaara|niederschlag"
)
NOT_A_FLOW = (
    rf"{OTHER_MEASURE}|(?:water |gage |gauge )?(?:level|stage|height)|w|pegel|temp|snow|swe|rain"
    r"|volume?|volym|volumen|tilavuus|consumption|production|(?:reserve )?price|pris|preis|hinta"
)
PRECIPITATION = r"precip\w*|prcp|pr|rain\w*|rr|tp|\w*ned(?:bor|erbord)\w*|sade\w*|sadanta|\w*niederschlag\w*"
TEMPERATURE = r"\w*temperatur\w*|temp|t2m|tas|tam|tm|tmean|tavg|\w*lampotila"
# Of a forecast among the known inputs: its place in an ensemble, and when it was made.
MEMBER = r"(?:ensemble )?(?:member|medlem|jasen|mitglied)(?: (?:id|no|nr|number))?|ensemble|reali[sz]ation"
ISSUE_TIME = (
    r"issued?(?: (?:at|time|date))?|published(?: at)?|(?:forecast )?reference time|init time"
    r"|utstedt|utfardad|julkaistu"
)
PARAMETER = r"param(?:eter|etri)? ?(?:name|navn|namn)?|variable|quantity|suure|messgrosse"
WEIGHT = r"(?:scenario )?weights?|vekt|vikt|paino|gewicht"
PROBABILITY = (
    rf"prob|probabilit(?:y|ies)|sannsynlighet|sannolikhet|todennakoisyys|wahrscheinlichkeit|{WEIGHT}"
)

# Markets

ZONE = r"(?:no|se|dk) ?[1-5]"
DAY_AHEAD = r"day ?ahead\w*|dam?|(?:el)?spot\w*|dagen ?fore?\w*|vuorokausimarkkin\w+|mercado diario"
RESERVES = r"fcr|fcr[nd]|[am]frr|ffr|reserves?|reservepris|primarregel\w+|regelleistung\w*|reservi\w*"
WITH_TAX = r"(?:in[ck]l\w*|with|med|mit|sis\w*) (?:\d+ )*(?:% )?(?:vat|mva|moms|alv|mwst|ust)|verollinen"
IMBALANCE = r"imbl?|imbal|imbalance\w*|[uo]balans\w*|tasesahko\w*|ausgleichsenergie\w*|rebap"
# Prices that the day-ahead auction did not set.
OTHER_MARKETS = {
    "intraday": (
        r"intra ?da[yg]\w*|ida ?[123]?|id(?= price)|id[13cm]|vwap|elbas|xbid|sidc|continuous"
        r"|inomdag\w*|paivansis\w+"
    ),
    "imbalance": IMBALANCE,
    "balancing": (
        r"^(?:up|down) price|[am]frr(?: \w+)* (?:energy|mwh)"
        r"|bal|balancing|reg|(?:up|down) ?regulat\w+|regulat\w+ (?:power|prices?|market)|activation|eam"
        r"|balans\w*kraft\w*|\w*regul?er(?:ing|kraft)\w*|(?:upp|ned)regler\w*|regler[kp]\w+|\w*saato\w*"
        r"|regelenergie\w*"
    ),
    "retail": rf"retail|tariff?|nettleie|{WITH_TAX}",
    "forward": r"forwards?|fwd|futures?|termin\w*|futuuri\w*|epad",
    "sequence": r"sequence [2-9]",
}
ANY_OTHER_MARKET = "|".join(OTHER_MARKETS.values())
DIFFERENCE = (
    r"\w*diff\w*|spreads?|delta|minus|premium|margin|deviation|\w*avvik\w*|\w*skillnad|\w*erotus|hintaero"
)
ANY_OTHER_PRODUCT = f"{ANY_OTHER_MARKET}|{RESERVES}|{DIFFERENCE}"
# In a header, even beside the word price.
NO_POWER_PRICE = r"change|error|gas|coal|oil|co2|eua|go|congestion|water value"

# The columns and rows beside the values

PLACE = (
    r"(?:price|bidding|market|delivery)? ?(?:area|zone|region)(?: ?(?:code|name))?"
    r"|map ?code|bzn|(?:el|pris|bud)?omrade|(?:hinta|tarjous)?alue|gebotszone|marktgebiet|name|navn|namn|nimi"
    r"|(?:code )?(?:stations?|stasjons?|sites?|plants?|reservoirs?|gauges?|asema|paikka|messstellen?"
    r"|kraftverk|magasin|voimalaitos|kraftwerk|location|catchment)"
    r" ?(?:no|nr|id|code|name|namn|navn|number|nummer)?"
)
NUMBERING = r"\w*(?:id|nummer)|no|nr|number|code"
STATION = r"(?:station|site|gauge)(?: ?name)?|stations?nam[ne]|stasjon(?:snavn)?|asema|paikka|messstelle"
UNIT = r"currency|valuta|valuutta|wahrung|units?|unitsymbol|\w*enhet|\w*einheit|\w*yksikko"
SERIES_TITLE = rf"{STATION}|{ZONE}|{UNIT}|stations?\w+|plant|reservoir|kraftverk|magasin|sanr\w*|sname\w*"
EXCHANGE_RATE = r"exchange ?rate|exr|valutakurs|v[ae]xelkurs|vekslingskurs|wechselkurs|valuuttakurssi"
# Any of these words marks a column of numbers as one that describes the values.
FLAG_WORD = (
    r"quality|qualifier|qualitat\w*|kvalitet\w*|laatu\w*|flagg?s?|lippu|status|code|k[o]+de?|koodi|typ|type"
    r"|tyyppi|cd|latitude?|longitude?|altitude|elevation|breddegrad|lengdegrad"
)
FLAG = (
    r"quality(?: code)?|kvalitet|flags?|status|code|id|index|korrigert|kontrollert|correction|version|.+ cd"
    r"|grade|lat|lon|hohe|hoyde|hojd|korkeus|weekday"
)
NOTE = r"(?:note|comment|remark|source)s?|(?:kommentar|merknad|anmarkning|bemerkung)(?:e[rn]?|ar)?|huom\w*"
TOTAL = (
    r"(?:grand ?|sub ?|del)?(?:total[ste]?|totalsum|sum|summa|summe)|i alt|til ?sammen|sammanlagt"
    r"|yhteensa|yht|(?:ins)?gesamt(?:summe)?|zwischensumme"
    r"|mean|average|gjennomsnitt|genomsnitt|keskiarvo|durchschnitt"
)
STATISTIC = rf"{TOTAL}|avg|snitt|middel|medel(?:varde)?|mittel(?:wert)?|median|(?:min|max|maks)(?:imum|imi)?"
SUMMARY = r"aggregates?|averages?|blocks?|summary|statistics|totals?"
MISSING = (
    r"missing|no ?data|fill ?value|invalid|gaps?|r?inval|mangle\w+|sakna\w+|puuttu\w+"
    r"|fehlwert\w*|fehlend\w*|lucken?"
)
MARKED_AS = r"as|by|marked|code[ds]?|som|markert|markera[st]|anges|merkit\w+|als|mit|durch"
