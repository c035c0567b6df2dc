"""From a posterior to the result: its tree, summary, tables and figures."""
