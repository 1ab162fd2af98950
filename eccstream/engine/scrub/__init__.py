"""`verify --budget`: checking what has gone longest unchecked, and stopping.

    cut each path into parts                             parts.py
    check those that were wrong last time
    check the oldest, until the budget is spent          run.py, budget.py; each is noted in state.py
    have the usual verify judge whatever was wrong

A part is only ever right or wrong. Verdicts come from the same code as without a budget.
"""
