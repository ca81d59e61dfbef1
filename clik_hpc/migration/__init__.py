"""Stores of formats 1 and 2, as format 3. No other package knows how those differ.

| format | differs from the next in that |
|---|---|
| 1 | an array is one sample or one tile; a run names itself in `.lock`; the default recipe only evolves |
| 2 | an answer has no vectors; there are no stages; the fingerprint keeps ten digits of three sums |

Readers get the new form in memory, so a read-only store opens. A run writes it: see `upgrade.py`.
"""
