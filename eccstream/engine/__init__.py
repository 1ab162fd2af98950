"""The block-streaming core. Each room imports only from those below it; docs/architecture.md has the map.

verbs, batch > folder > file > recover > encode > locate > stripe > work, reports
"""
