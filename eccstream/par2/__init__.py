"""Other people's parity: verifying and repairing PAR2 sets.

    find the volumes and read their packets; damaged copies vote   finding, volumes, packets, voting, catalog
    hash every slice where it should lie, and look for the others  names, files, slices, match, search
    column by column, fill what is lost and locate what is wrong   solve, columns, algebra, corrections
    prove each file by its MD5s, and only then write               check, repair, extract, remake

A set is foreign input. Nothing in it is trusted to be small, consistent, or to name a harmless path.
An intact set is verified without NumPy.
"""
