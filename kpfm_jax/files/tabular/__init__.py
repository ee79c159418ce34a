"""Tables from text, workbooks, R files and data frames."""
