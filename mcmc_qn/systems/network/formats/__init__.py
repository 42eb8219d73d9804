"""Networks from spreadsheets and from JMVA files."""
