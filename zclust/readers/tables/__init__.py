"""Text tables and workbooks, however a spreadsheet or a script saved them."""
