"""The block-streaming core. Each room imports only from those below it; docs/architecture.md has the map.

verbs, batch > folder, woven_file > file > weave > pieces > recover > encode > locate > stripe > work, reports
"""
