"""Any text table or workbook, as a checked series or curve. Nothing here imports JAX."""
