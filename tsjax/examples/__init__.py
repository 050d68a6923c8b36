"""Paths of the bundled models and data.

The data are US national accounts, labour and interest-rate statistics as transformed by Smets and
Wouters (2007), rounded to two decimals, taken from Edward Herbst's `dsge` package (0.1.3). That
package labels the first row 1966Q1; the values are those of 1965Q4 to 2004Q3 in the authors' own
file, and are labelled so here.
"""

from pathlib import Path

NEW_KEYNESIAN = Path(__file__).with_name("new_keynesian.mod")
PERMANENT_INCOME = Path(__file__).with_name("permanent_income.mod")
RBC = Path(__file__).with_name("rbc.mod")
SMETS_WOUTERS = Path(__file__).with_name("smets_wouters_2007.mod")
US_QUARTERLY = Path(__file__).with_name("us_quarterly.csv")

__all__ = ["NEW_KEYNESIAN", "PERMANENT_INCOME", "RBC", "SMETS_WOUTERS", "US_QUARTERLY"]
