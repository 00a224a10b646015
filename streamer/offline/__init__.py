"""Jobs on whole files, and what they share: loading, output files and reports."""
