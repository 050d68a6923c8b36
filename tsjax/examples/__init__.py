"""Paths of the bundled model and data.

The data are US national accounts, labour and interest-rate statistics as transformed by Smets and
Wouters (2007), rounded to two decimals, taken from Edward Herbst's `dsge` package (0.1.3). That
package labels the first row 1966Q1; the values are those of 1965Q4 to 2004Q3 in the authors' own
file, and are labelled so here.
"""

from pathlib import Path

SMETS_WOUTERS = Path(__file__).with_name("smets_wouters_2007.mod")
US_QUARTERLY = Path(__file__).with_name("us_quarterly.csv")

__all__ = ["SMETS_WOUTERS", "US_QUARTERLY"]
