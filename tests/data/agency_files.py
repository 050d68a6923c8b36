"""Made-up numbers in the shapes that agencies and programs publish.

Each entry is a file's text, its first period, and the series that it holds.
"""

from math import nan

A, B = [1.5, 2.5, 3.5], [4.5, 5.5, 6.5]
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
GENESIS_FOOT = """__________
"Hinweis: ab 2020; siehe 1)
auch 2021"
© Statistisches Bundesamt (Destatis), 2024
Stand: 12.01.2024 / 10:11:12
"""

OPTIONS = {
    "BLS, a row a year": {"frequency": "M"},
    "R, a printed quarterly series": {"frequency": "Q"},
}
FILES = {
    "Bundesbank, German": (
        """"";BBK01.A;BBK01.A_FLAGS;BBK01.B;BBK01.B_FLAGS
"";Zinssatz / Stand am Monatsende;;Umlaufsrendite, Anleihen;
Dezimalstellen;2;;1;
Dimension;Eins;;Eins;
Einheit;% p.a.;;Prozent;
Format der Zeitangabe;P1M;;P1M;
Basisjahr;2015;;2020;
Stand vom;02.01.2024 09:10:11 Uhr;;03.01.2024 09:10:11 Uhr;
2019-11;1,5;;.;Kein Wert vorhanden
2019-12;2,5;2019: Bruch;5,5;
2020-01;3,5;Vorläufiger Wert;6,5;
"";Bemerkung: Ab 2019 neu, 3 Reihen.;;;
Allgemein;Text;;Text;
""",
        "2019-11",
        {"BBK01.A": A, "BBK01.B": [nan, 5.5, 6.5]},
    ),
    "Bundesbank, days": (
        """"",BBEX3.D.USD,BBEX3.D.USD_FLAGS
"",Euro reference rate / EUR 1 = USD ...,
Comment (in english),"The ECB publishes, daily",
Decimals,4,
Time format code,P1D,
last update,2024-01-02 16:01:11,
2020-01-03,1.5,
2020-01-04,.,No value available
2020-01-05,3.5,
"","Comment on 2020-01-03: 1.5 is revised"
""",
        "2020-01-03",
        {"BBEX3.D.USD": [1.5, nan, 3.5]},
    ),
    "Bundesbank, vintages": (
        """Echtzeitdaten;BIP;;Stand

;2020-01-15;2020-02-14;2020-03-13
Einheit;2015=100;2015=100;2015=100
Rechenstand;real;real;real
Basisjahr;2005;2010;2015
2019-Q2;1,5;4,5;1,5
2019-Q3;2,5;5,5;2,5
2019-Q4;;6,5;3,5
""",
        "2019Q2",
        {"2020-01-15": [1.5, 2.5, nan], "2020-02-14": B, "2020-03-13": A},
    ),
    "GENESIS, months down": (
        """GENESIS-Tabelle: 61111-0002
Verbraucherpreisindex: Deutschland, Monate;;;;
Verbraucherpreisindex für Deutschland;;;;
Deutschland;;;;
;;Index;Veränderung zum Vorjahr;Veränderung zum Vormonat
;;2020=100;in (%);in (%)
2021;Dezember;1,5;+4,5;-
2022;Januar;2,5;x;/
;Februar;3,5;+6,5;-0,5
;März;...;...;...
"""
        + GENESIS_FOOT,
        "2021-12",
        {
            "Index": [*A, nan],
            "Veränderung zum Vorjahr": [4.5, nan, 6.5, nan],
            "Veränderung zum Vormonat": [nan, nan, -0.5, nan],
        },
    ),
    "GENESIS, flags and two rows of names": (
        """Tabelle: 42153-0001
;;Original;;;;Bereinigt;
;;Index;;Rate;;Index;
2021;3. Quartal;1,5;e;4,5;e;1,5;()
2021;4. Quartal;2,5;e;5,5;e;2,5;e
2022;1. Quartal;3,5;p;6,5;p;3,5;p
"""
        + GENESIS_FOOT,
        "2021Q3",
        {"Original Index": A, "Original Rate": B, "Bereinigt Index": A},
    ),
    "GENESIS, regions down": (
        """Bevölkerung: Bundesländer, Stichtag;;;
;;männlich;weiblich
Bayern;31.12.2019;1,5;4,5
;31.12.2020;2,5;5,5
;31.12.2021;3,5;6,5
Berlin;31.12.2019;4,5;1,5
;31.12.2020;5,5;2,5
;31.12.2021;6,5;3,5
"""
        + GENESIS_FOOT,
        "2019",
        {"männlich Bayern": A, "männlich Berlin": B, "weiblich Bayern": B, "weiblich Berlin": A},
    ),
    "GENESIS, regions within years": (
        """Tabelle: 1;;
;;Umsatz
;;Mill. EUR
2019;Bayern;1,5
;Berlin;4,5
2020;Bayern;2,5
;Berlin;5,5
2021;Bayern;3,5
;Berlin;6,5
""",
        "2019",
        {"Bayern": A, "Berlin": B},
    ),
    "GENESIS, quarters across": (
        """GENESIS-Tabelle: 81000-0002
VGR des Bundes;;;;
;;2021;;2022
;;3. Quartal;4. Quartal;1. Quartal
Originalwerte;;;;
BIP;Mrd. EUR;1,5;2,5;3,5
Bereinigt;;;;
BIP;Mrd. EUR;4,5;x;...
"""
        + GENESIS_FOOT,
        "2021Q3",
        {"Originalwerte": A, "Bereinigt": [4.5, nan, nan]},
    ),
    "GENESIS, years and measures across": (
        """Außenhandel;;;;;;
;2019;;2020;;2021;
;Ausfuhr;Einfuhr;Ausfuhr;Einfuhr;Ausfuhr;Einfuhr
Polen;1,5;4,5;2,5;5,5;3,5;6,5
""",
        "2019",
        {"Polen Ausfuhr": A, "Polen Einfuhr": B},
    ),
    "GENESIS, years across and quarters down": (
        ";;2019;2020\n" + "".join(f"Umsatz;{q}. Quartal;{q};{q + 4}\n" for q in range(1, 5)),
        "2019Q1",
        {"Umsatz": [1, 2, 3, 4, 5, 6, 7, 8]},
    ),
    "GENESIS, years as headings": (
        "Preise;;\n;a;b\n2019;;\nNovember;1,5;4,5\nDezember;2,5;5,5\n2020;;\nJanuar;3,5;6,5\n",
        "2019-11",
        {"a": A, "b": B},
    ),
    "GENESIS, old flat file": (
        "Statistik_Code;Statistik_Label;Zeit_Code;Zeit_Label;Zeit;1_Merkmal_Code;"
        "1_Auspraegung_Code;1_Auspraegung_Label;2_Auspraegung_Code;2_Auspraegung_Label;"
        "PREIS1__Index__2020=100;PREIS1__Index__q\n"
        + "".join(
            f"61111;Preise;JAHR;Jahr;{when[0]};DLAND;{land};{when[1]};{x};e\n".replace(".", ",")
            for land, values in (("09;Bayern", A), ("11;Berlin", B))
            for when, x in zip(
                [(2019, "MONAT11;November"), (2019, "MONAT12;Dezember"), (2020, "MONAT01;Januar")],
                values,
                strict=True,
            )
        ),
        "2019-11",
        {"Bayern": A, "Berlin": B},
    ),
    "GENESIS, new flat file": (
        """statistics_code;statistics_label;time_code;time_label;time;1_variable_code;\
1_variable_attribute_code;1_variable_attribute_label;value;value_unit;value_variable_code;value_q
81000;VGR;JAHR;Jahr;2020;QUARTG;QUART1;1. Quartal;3,5;Mrd. EUR;BIP;e
81000;VGR;JAHR;Jahr;2019;QUARTG;QUART3;3. Quartal;4,5;Mrd. EUR;BWS;e
81000;VGR;JAHR;Jahr;2019;QUARTG;QUART4;4. Quartal;2,5;Mrd. EUR;BIP;e
81000;VGR;JAHR;Jahr;2019;QUARTG;QUART3;3. Quartal;1,5;Mrd. EUR;BIP;e
81000;VGR;JAHR;Jahr;2020;QUARTG;QUART1;1. Quartal;...;Mrd. EUR;BWS;
81000;VGR;JAHR;Jahr;2019;QUARTG;QUART4;4. Quartal;5,5;Mrd. EUR;BWS;p
""",
        "2019Q3",
        {"BIP": A, "BWS": [4.5, 5.5, nan]},
    ),
    "ECB, portal": (
        '"DATE","TIME PERIOD","HICP (ICP.M.U2)"\n"2019-11-30","2019Nov","1.5"\n'
        '"2019-12-31","2019Dec","2.5"\n"2020-01-31","2020Jan","3.5"\n',
        "2019-11",
        {"HICP (ICP.M.U2)": A},
    ),
    "ECB, SDMX": (
        "KEY,FREQ,ICP_ITEM,ICP_SUFFIX,TIME_PERIOD,OBS_VALUE,OBS_STATUS,OBS_PRE_BREAK,TITLE,UNIT_MULT\n"
        + "".join(
            f"ICP.A.{item},A,{item},4,{2019 + i},{x},A,,HICP,0\n"
            for item, values in (("000000", A), ("010000", B))
            for i, x in enumerate(values)
        ),
        "2019",
        {"ICP.A.000000": A, "ICP.A.010000": B},
    ),
    "Eurostat, old TSV with mixed periods": (
        "unit,geo\\time\t2020M01 \t2019M12 \t2019M11 \t2019 \n"
        "PC,DE\t3.5 p\t2.5 \t1.5 bep\t9 \nPC,FR\t: c\t5.5 \t4.5 \t9 \n",
        "2019-11",
        {"DE": A, "FR": [4.5, 5.5, nan]},
    ),
    "Eurostat, years with a time stamp": (
        "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + "".join(
            f"ESTAT:X(1.0),17/03/2024 23:00:00,A,{geo},{2019 + i},{x},\n"
            for geo, values in (("DE", A), ("NA", B))
            for i, x in enumerate(values)
        ),
        "2019",
        {"DE": A, "NA": B},
    ),
    "Eurostat, workbook's layout": (
        """Data extracted on 01/02/2024 10:00:00 from [ESTAT],,,,,,
Dataset: ,GDP,,,,,
Last updated: ,26/01/2024 23:00,,,,,
,,,,,,
TIME,2019,,2020,,2021,
GEO (Labels),,,,,,
Belgium,1.5,,2.5,,3.5,p
Spain,4.5,b,5.5,,:,
,,,,,,
Special value,,,,,,
:,not available,,,,,
""",
        "2019",
        {"Belgium": A, "Spain": [4.5, 5.5, nan]},
    ),
    "OECD, old": (
        '"LOCATION","INDICATOR","FREQUENCY","TIME","Time","PowerCode Code","Value","Flag Codes"\n'
        + "".join(
            f'"{geo}","GDP","Q","2019-Q{i}","Q{i}-2019","6",{x},\n'
            for geo, values in (("AUS", A), ("AUT", B))
            for i, x in enumerate(values, 1)
        ),
        "2019Q1",
        {"AUS": A, "AUT": B},
    ),
    "OECD, unsorted with labels": (
        """STRUCTURE,REF_AREA,Reference area,TIME_PERIOD,Time period,OBS_VALUE,\
Observation value,BASE_PER
DATAFLOW,USA,United States,2020,,2.5,,2015
DATAFLOW,USA,United States,2021,,3.5,,2015
DATAFLOW,USA,United States,2019,,1.5,,2015
""",
        "2019",
        {"OBS_VALUE": A},
    ),
    "IMF, outlook": (
        "WEO Country Code\tISO\tWEO Subject Code\tUnits\t2019\t2020\t2021\tEstimates Start After\n"
        "512\tAFG\tNGDP\tBillions\t1,001.500\tn/a\t--\t2020\n"
        "914\tALB\tNGDP\tBillions\t4.500\t5.500\t6.500\t2021\n\n"
        "International Monetary Fund, World Economic Outlook Database, October 2023\n",
        "2019",
        {"AFG": [1001.5, nan, nan], "ALB": B},
    ),
    "IMF, statistics with rows of status": (
        """Country Name,Country Code,Indicator Code,Attribute,2019,2019Q1,2019Q2,2019Q3,Base Year,
Chile,228,PCPI,Value,9,1.5,2.5,3.5,2010=100,
Chile,228,PCPI,Status,,K,B,,,
Peru,293,PCPI,Value,9,4.5,5.5,6.5,2010=100,
""",
        "2019Q1",
        {"Chile": A, "Peru": B},
    ),
    "BIS, flat": (
        "FREQ:Frequency,REF_AREA:Reference area,TIME_PERIOD:Time period or range,"
        "OBS_VALUE:Observation Value,OBS_STATUS:Observation Status\n"
        + "".join(
            f"M: Monthly,{geo},2019-0{i},{x},A: Normal value\n"
            for geo, values in (("CH: Switzerland", A), ("JP: Japan", B))
            for i, x in enumerate(values, 1)
        ),
        "2019-01",
        {"CH: Switzerland": A, "JP: Japan": B},
    ),
    "BIS, series down": (
        "Frequency,M:Monthly,M:Monthly\nReference area,AR:Argentina,AU:Australia\n"
        "Time Period,M:AR,M:AU\n2019-01,1.5,4.5\n2019-02,2.5,5.5\n2019-03,3.5,6.5\n",
        "2019-01",
        {"M:AR": A, "M:AU": B},
    ),
    "ONS, several series": (
        """"Title","GDP","Prices"
"CDID","ABMI","D7BT"
"PreUnit","£",""
"Unit","m","Index, base year = 100"
"Release Date","22-12-2023","20-12-2023"
"Next release","15 February 2024","17 January 2024"
"Important Notes","",""
"2018","9","9"
"2019","9","9"
"2019 Q1","1.5","4.5"
"2019 Q2","2.5","5.5"
"2019 Q3","3.5","[x]"
""",
        "2019Q1",
        {"ABMI": A, "D7BT": [4.5, 5.5, nan]},
    ),
    "INSEE, down": (
        """"Libellé";"PIB";"Codes";"Prix";"Codes"
"idBank";"010565708";"";"001759970";""
"Dernière mise à jour";"15/12/2023 08:45";"";"30/11/2023 08:45";""
"Période";"";"";"";""
"2020-T1";"3.5";"P";"6.5";"A"
"2019-T4";"2.5";"A";"5.5";"A"
"2019-T3";"1.5";"A";"4.5";"A"
""",
        "2019Q3",
        {"PIB": A, "Prix": B},
    ),
    "INSEE, across": (
        """Libellé;idBank;Dernière mise à jour;Période;2019-01;2019-02;2019-03
PIB;010565708;15/12/2023 08:45;;1.5;2.5;3.5 (P)
Codes;;;;A;A;P
Prix;001759970;30/11/2023 08:45;;4.5;5.5;6.5
""",
        "2019-01",
        {"PIB": A, "Prix": B},
    ),
    "BLS, flat": (
        "series_id        \tyear\tperiod\t       value\tfootnote_codes\n"
        + "".join(
            f"{code}      \t{when}\t   {x}\t{note}\n"
            for code, values, note in (("CUUR0", A, ""), ("CUSR0", B, "9"))
            for when, x in zip(
                ["2019\tM11", "2019\tM12", "2019\tM13", "2020\tM01"],
                [*values[:2], 9, values[2]],
                strict=True,
            )
        ),
        "2019-11",
        {"CUUR0": A, "CUSR0": B},
    ),
    "BLS, one series": (
        "Series ID,Year,Period,Label,Value\nLNS14,2019,M11,2019 Nov,1.5\n"
        "LNS14,2019,M12,2019 Dec,2.5\nLNS14,2020,M01,2020 Jan,3.5(P)\n",
        "2019-11",
        {"Year": [2019, 2019, 2020], "Value": A},
    ),
    "BLS, a row a year": (
        f"Series Id:,CUUR0\nYears:,2019 to 2020\n\nYear,{MONTHS},HALF1,HALF2\n"
        "2019,1,2,3,4,5,6,7,8,9,10,11,12,3.5,9.5\n2020,13,14,,,,,,,,,,,,\n",
        "2019-01",
        {"value": [*range(1, 15), *[nan] * 10]},
    ),
    "BEA": (
        """"Table 1.1.5. Gross Domestic Product"
"[Billions of dollars] Seasonally adjusted at annual rates"
"Last Revised on: January 25, 2024 - Next Release Date February 28, 2024"
Line,,2019,2019,2020
Line,,Q3,Q4,Q1
1,    Gross domestic product,1.5,2.5,3.5
2,Goods,4.5,5.5,6.5
3,Goods,---,(D),3.5
Legend / Footnotes:
"1. Consists of 2 parts"
""",
        "2019Q3",
        {"Gross domestic product": A, "Goods (line 7)": B, "Goods (line 8)": [nan, nan, 3.5]},
    ),
    "Statistics Canada, long": (
        "REF_DATE,GEO,DGUID,UOM,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,TERMINATED,DECIMALS\n"
        + "".join(
            f"{2019 + i}/{2020 + i},{geo},2016A0000{n},2002=100,17,0,v4{n},{n}.2,{x[i]},,,1\n"
            for i in range(3)
            for n, geo, x in ((1, "Canada", A), (2, "Quebec", B))
        ),
        "2019",
        {"Canada": A, "Quebec": B},
    ),
    "Statistics Canada, as displayed": (
        """"Consumer Price Index 1 2"
"Frequency: Monthly"
"Release date: 2024-01-16"

"Geography","Canada",,
"Products 3 4","November 2019","December 2019","January 2020"
,"2002=100",,
"All-items","1.5","2.5","3.5r"
"Food 5","4.5","F",".."

Footnotes:
1,"The index is, by design, fixed."
2,"See 2019."
""",
        "2019-11",
        {"All-items": A, "Food 5": [4.5, nan, nan]},
    ),
    "ABS": (
        """,GDP: Chain volume measures ;,GDP per capita ;
Unit,$ Millions,$
Series Type,Trend,Trend
Frequency,Quarter,Quarter
Collection Month,3,3
Series Start,Sep-2019,Sep-2018
Series End,Mar-2020,Mar-2020
No. Obs,3,7
Series ID,A2298668K,A2304334J
Sep-2019,1.5,4.5
Dec-2019,2.5,5.5
Mar-2020,3.5,6.5
""",
        "2019Q3",
        {"A2298668K": A, "A2304334J": B},
    ),
    "World Bank, DataBank": (
        """Country Name,Country Code,Series Name,Series Code,\
2019 [YR2019],2020 [YR2020],2021 [YR2021]
Chile,CHL,GDP,NY.GDP,1.5,2.5,3.5
Chile,CHL,Prices,FP.CPI,4.5,..,6.5
Peru,PER,GDP,NY.GDP,..,..,..
,,,,,,
Data from database: World Development Indicators,,,,,,
Last Updated: 12/18/2023,,,,,,
""",
        "2019",
        {"Chile GDP": A, "Chile Prices": [4.5, nan, 6.5], "Peru GDP": [nan] * 3},
    ),
    "FRED, text with notes": (
        """Title:               Unemployment, "U-3", all
Series ID:           UNRATE
Date Range:          2019-01-01 to 2019-03-01
Notes:               Persons of 16 years, or over, in 50
                     states, 1948, and "since", see
                     2012 for more.

DATE        VALUE
2019-01-01    1.5
2019-02-01      .
2019-03-01    3.5
""",
        "2019-01",
        {"VALUE": [1.5, nan, 3.5]},
    ),
    "FRED-MD": (
        "sasdate,RPI,S&P 500\nTransform:,5,5\n11/1/2019,1.5,4.5\n12/1/2019,2.5,5.5\n"
        "1/1/2020,3.5,6.5\n,,\n",
        "2019-11",
        {"RPI": A, "S&P 500": B},
    ),
    "FRED, from its API": (
        "realtime_start,realtime_end,date,value\n"
        + "".join(f"2024-01-05,2024-01-05,2019-0{i}-01,{x}\n" for i, x in enumerate(A, 1)),
        "2019-01",
        {"value": A},
    ),
    "ALFRED": (
        "observation_date,GDP_20200130,GDP_20200227\n2019-04-01,1.5,4.5\n2019-07-01,2.5,5.5\n"
        "2019-10-01,,6.5\n",
        "2019Q2",
        {"GDP_20200130": [1.5, 2.5, nan], "GDP_20200227": B},
    ),
    "Yahoo, two tickers": (
        "Price,Close,Close,High,High\nTicker,AAPL,MSFT,AAPL,MSFT\nDate,,,,\n"
        + "".join(
            f"2020-01-0{6 + i} 00:00:00-05:00,{A[i]},{B[i]},{B[i]},{A[i]}\n" for i in range(3)
        ),
        "2020-01-06",
        {"Close AAPL": A, "Close MSFT": B, "High AAPL": B, "High MSFT": A},
    ),
    "Fama and French": (
        "This file was created using the 202312 CRSP database.\n\n,Mkt-RF,SMB\n192611,1.5,4.5\n"
        "192612,2.5,5.5\n192701,3.5,6.5\n\n Annual Factors: January-December \n,Mkt-RF,SMB\n"
        "  1927,9,9\n  1928,9,9\n\nCopyright 2023 Kenneth R. French\n",
        "1926-11",
        {"Mkt-RF": A, "SMB": B},
    ),
    "R, row names that look like years": (
        '"";"dates";"x"\n"1998";2001-01-01;1,5\n"1999";2001-02-01;2,5\n"7";2001-03-01;3,5\n',
        "2001-01",
        {"x": A},
    ),
    "R, row names beside years": (
        '"","year","x"\n"1037",2001,1.5\n"1039",2002,2.5\n"1040",2003,3.5\n',
        "2001",
        {"x": A},
    ),
    "R, vintages with no corner": (
        '"2020-01-15" "2020-02-14"\n"2019-10" 1.5 4.5\n"2019-11" 2.5 5.5\n"2019-12" 3.5 6.5\n',
        "2019-10",
        {"2020-01-15": A, "2020-02-14": B},
    ),
    "R, vintages beside row names": (
        '"","ref","2020-01-15","2020-02-14"\n"5","2019-10",1.5,4.5\n"6","2019-11",2.5,5.5\n'
        '"7","2019-12",3.5,6.5\n',
        "2019-10",
        {"2020-01-15": A, "2020-02-14": B},
    ),
    "R, a printed quarterly series": (
        "     Qtr1 Qtr2 Qtr3 Qtr4\n1960    1    2    3    4\n1961    5    6    7    8\n",
        "1960Q1",
        {"value": [1, 2, 3, 4, 5, 6, 7, 8]},
    ),
    "R, midnight in Berlin as UTC": (
        "Monat,x\n2021-02-28T23:00:00Z,1.5\n2021-03-31T22:00:00Z,2.5\n2021-04-30T22:00:00Z,3.5\n",
        "2021-03",
        {"x": A},
    ),
    "closing times at the ends of months": (
        "date,x\n2021-02-28 16:00,1.5\n2021-03-31 16:00,2.5\n2021-04-30 16:00,3.5\n",
        "2021-02",
        {"x": A},
    ),
    "last instants of quarters": (
        "date,x\n2021-03-31 23:59:59.999,1.5\n2021-06-30 23:59:59.999,2.5\n",
        "2021Q1",
        {"x": A[:2]},
    ),
    "a panel": (
        "id,year,gdp\n"
        + "".join(f"{n},{2019 + i},{x[i]}\n" for n, x in ((7, A), (8, B)) for i in range(3)),
        "2019",
        {"7": A, "8": B},
    ),
    "a short series beside a long one": (
        "geo,TIME_PERIOD,OBS_VALUE\nFR,2015,9\n"
        + "".join(f"DE,{2015 + i},{i}\n" for i in range(6)),
        "2015",
        {"FR": [9, *[nan] * 5], "DE": [0, 1, 2, 3, 4, 5]},
    ),
    "vintages beside a year written once": (
        ";;2020-01-15;2020-02-14\n2019;Oktober;1,5;4,5\n;November;2,5;5,5\n;Dezember;3,5;6,5\n",
        "2019-10",
        {"2020-01-15": A, "2020-02-14": B},
    ),
    "series in rows": (
        "date,2019Q1,2019Q2,2019Q3\na,1.5,2.5,3.5\nb,4.5,5.5,6.5\n",
        "2019Q1",
        {"a": A, "b": B},
    ),
    "a year written once": (
        "Zeit;x\n2019 Nov.;1,5\nDez.;2,5\n2020 Jan.;3,5\n",
        "2019-11",
        {"x": A},
    ),
    "side by side, of unequal length": (
        "date,a,,date,b\n2019Q1,1.5,,2019Q2,4.5\n2019Q2,2.5,,2019Q3,5.5\n2019Q3,3.5,,,\n",
        "2019Q1",
        {"a": A, "b": [nan, 4.5, 5.5]},
    ),
    "side by side, under any names": (
        "when,a,then,b\n2019Q1,1.5,2019Q2,4.5\n2019Q2,2.5,2019Q3,5.5\n",
        "2019Q1",
        {"a": [1.5, 2.5, nan], "b": [nan, 4.5, 5.5]},
    ),
    "years under any name": ("t,a\n2021,3.5\n2020,2.5\n2019,1.5\n", "2019", {"a": A}),
    "months under any name": ("ym,a\n202001,3.5\n201912,2.5\n201911,1.5\n", "2019-11", {"a": A}),
    "fiscal years past 2012": ("fy,a\n2011-12,1.5\n2012-13,2.5\n2013-14,3.5\n", "2011", {"a": A}),
    "short names for year and quarter": (
        "yr,q,a\n2019,3,1.5\n2019,4,2.5\n2020,1,3.5\n",
        "2019Q3",
        {"a": A},
    ),
}
