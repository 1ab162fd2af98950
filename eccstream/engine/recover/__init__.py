"""A damaged stripe: realign it, vote, decode, and prove the result.

    check_stripe     one pass; an intact stripe ends here, without its codec or NumPy
    recover_stripe   the steps in steps.py, until the digest matches

Corrections stay in a layer over the view. Nothing here opens or changes a file: output.py hands bytes to
whatever sink it is given.
"""
